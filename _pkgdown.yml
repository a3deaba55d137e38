template:
  bootstrap: 5

reference:
  - title: Bootstrap
    contents: [bootstrap_confint, bootstrap, boot_mer, boot_scheme, bootstrap_control, extract_parameters, recover_bootstrap]
  - title: Results
    contents: [mixstrap-methods, confint.mixstrap, predict.mixstrap, mixstrap-emmeans, plot.mixstrap, combine_lmeresamp]
  - title: Tests and studies
    contents: [bootstrap_pvals, bootstrap_lrt, bootstrap_anova, coverage_study, ranef_normal, pain_trial]
  - title: Nonlinear models
    contents: [fit_nlmm, saem_control, nlmm-methods, plot.mixstrap_nlmm, anova.mixstrap_nlmm, pk_linear, pk_events]
  - title: Benefits and random effects
    contents: [benefits, bqq, eb_ranef, fit_qif, qif-methods, depression]

articles:
  - title: Walkthroughs
    navbar: ~
    contents: [mixstrap, choosing, bootmer, tests, repeated, families, nonlinear, benefits, lmeresampler, speed]
