template:
  bootstrap: 5

reference:
  - title: Get an interval
    contents: [bootstrap_summary, bootstrap_confint, confint.mixstrap, predict.mixstrap, population_mean]
  - title: Bootstrap any statistic
    contents: [bootstrap, mixstrap-statistics, bootstrap.list, bootstrap.mira, boot_mer, extract_parameters, boot_scheme]
  - title: Read and plot a result
    contents: [mixstrap-methods, plot.mixstrap, plot_intervals, mixstrap-emmeans, mixstrap-tables]
  - title: Test a term or a model
    contents: [bootstrap_pvals, bootstrap_anova, bootstrap_lrt]
  - title: Check a model
    contents: [bootstrap_check, cluster_influence, misspecification_test]
  - title: Plan a study, or check a method by simulation
    contents: [planned_model, power_study, coverage_study, plot.mixstrap_study, ranef_normal]
  - title: Run for a long time
    contents: [bootstrap_control, recover_bootstrap, combine_lmeresamp]
  - title: Fit a nonlinear model
    contents: [fit_nlmm, saem_control, nlmm-methods, plot.mixstrap_nlmm, anova.mixstrap_nlmm, pk_linear, pk_events]
  - title: Find who benefits from a treatment
    contents: [benefits, bqq]
  - title: Predict random effects
    contents: [eb_ranef, fit_qif, qif-methods]
  - title: Data for the examples
    contents: [anticoagulant, depression, pain_trial]

articles:
  - title: Start here
    navbar: ~
    contents: [mixstrap, report, choosing, models, bootmer, lmeresampler]
  - title: Tasks and models
    navbar: Tasks and models
    contents: [tests, power, repeated, families, nonlinear, benefits, long-runs]
  - title: For reference
    navbar: For reference
    contents: [methods, validation, speed]
