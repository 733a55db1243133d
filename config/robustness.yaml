# `snakemake robustness`. Each family is a function of enkf_dmd/experiments/robustness/families.py.
# A forecast is judged against that of the family's `plain` method.
robustness:
  from_parts: {seeds: 40, plain: subspace, methods: [kalman, pyoma2_automatic]}
  ambient: &with_both
    {seeds: 20, plain: subspace, methods: [kalman, pyoma2_automatic, pydmd_subspace]}
  hammer: &structure {seeds: 20, plain: subspace, methods: [kalman, pyoma2_automatic]}
  shaker: *with_both
  logger_filter: *structure
  close_modes: *structure
  red_background: *structure
  oversampled: *structure
  dropouts: *structure
  ring_down: &free {seeds: 20, plain: subspace, methods: [kalman, pydmd_bop, pydmd_robust]}
  spikes: *free
  pretrigger: *structure
  saturated: {seeds: 20, plain: subspace, methods: [kalman, pydmd_bop]}
  wide_field: {seeds: 20, plain: inverse_model, methods: [kalman, pydmd_subspace]}
  steep_wave: {seeds: 20, plain: dmd, methods: [kalman, pydmd_bop]}
  plant: &forced {seeds: 20, plain: autoregression, methods: [kalman]}
  closed_loop: *forced
  transport_delay: *forced
  recalibrated: *forced
  rising_sales: {seeds: 20, plain: autoregression, methods: [kalman, statsmodels_smoothing]}
  weekly_demand: {seeds: 20, plain: mean_cycle, methods: [kalman]}
  trend_and_season: &series {seeds: 40, plain: autoregression, methods: [kalman]}
  lines_in_weather: *series
  short_record: *series
  warming: {seeds: 20, methods: [kalman]}
  m3_monthly: {seeds: 357, plain: autoregression, methods: [kalman, statsmodels_smoothing]}
