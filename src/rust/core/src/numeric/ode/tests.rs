use super::explicit::Explicit;
use super::step::{Attempt, Field, Stride};
use super::stiff::Stiff;

/// Nonlinear, coupled and forced, with the solution [`exact`].
struct Forced;

fn exact(t: f64) -> [f64; 2] {
    [t.sin(), (-t).exp()]
}

impl Field<1> for Forced {
    fn slopes(&mut self, _: usize, &[t]: &[f64; 1], y: &[[f64; 1]], out: &mut [[f64; 1]]) {
        let ([a, b], [x], [y]) = (exact(t), y[0], y[1]);
        out.copy_from_slice(&[[t.cos() + x * y - a * b], [-y + 2.0 * (x * x - a * a)]]);
    }

    fn is_autonomous(&self) -> bool {
        false
    }
}

/// The powers of the step by which its true error and its estimated one fall.
fn orders(mut attempt: impl FnMut(Stride<1>, &mut Attempt<1>) -> (f64, f64)) -> [f64; 2] {
    let [long, short] = [0.08, 0.04].map(|h| {
        let (y, mut out) = (exact(0.7).map(|v| [v]), Attempt::new(2));
        let (share, value) =
            attempt(Stride { t: &[0.7], h: &[h], y: &y, floor: &[[1.0]; 2], peak: &y }, &mut out);
        [value - exact(0.7 + share * h)[1], out.error[1][0]]
    });
    [0, 1].map(|j| (long[j] / short[j]).abs().log2())
}

#[test]
fn each_method_has_its_order() {
    let (mut explicit, mut stiff) = (Explicit::new(2), Stiff::new(2));
    let at_end = orders(|stride, out| {
        explicit.attempt(&mut Forced, stride, out);
        (1.0, out.end[1][0])
    });
    let inside = orders(|stride, out| {
        explicit.attempt(&mut Forced, stride, out);
        (0.4, explicit.between(1, 0, [stride.y[1][0], out.end[1][0]], 0.4))
    });
    let implicit = orders(|stride, out| {
        stiff.attempt(&mut Forced, stride, out);
        (1.0, out.end[1][0])
    });
    for (found, wanted) in [at_end, inside, implicit].into_iter().zip([[6.0, 5.0], [5.0, 5.0], [5.0, 4.0]]) {
        assert!((0..2).all(|j| (found[j] - wanted[j]).abs() < 0.4), "{found:?} for {wanted:?}");
    }
}
