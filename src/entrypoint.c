// R looks for this symbol. Naming the Rust one here also makes the linker keep the static library.

void R_init_mixstrap_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_mixstrap(void *dll) {
    register_extendr_panic_hook();
    R_init_mixstrap_extendr(dll);
}
