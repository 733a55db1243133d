# A quick run that still makes the 12 figures and 3 tables: snakemake --configfile config/small.yaml
# It is laid over the defaults, and null drops an entry. Its numbers are not the paper's.
results: results/small

experiments:
  ode:
    seeds: 6
    infer: {candidates: [[1.5, 2], [-1, 1]], seeds: 100}
    methods: {nonlinear: null}
  fourier:
    seeds: 1
    parameters: {size: 24, dt: 0.04}
    methods: {cdmd_gaussian: null, enkf_gaussian: null}
  cos_t: {seeds: 1, parameters: {dt: 0.05}, vary: null, methods: {dmd: null, enkf_rule: null}}
  cos_t_third:
    seeds: 1
    parameters: {dt: 0.05}
    methods: {dmd: null, enkf: null, enkf_rule: null, kalman: null}
  allen_cahn:
    seeds: 1
    parameters: {cells: 12}
    methods:
      {enkf_retuned: null, kalman_forecast: null, enkf: null, kalman: null, nonlinear_forecast: null}
  allen_cahn_sin:
    seeds: 1
    parameters: {cells: 12}
    methods:
      {edmd_forecast: null, enkf_retuned: null, enkf: null, kalman_forecast: null,
       kalman: null, svd: null}
  allen_cahn_printed: null
  theorem_noise: null
  theorem_drift: {seeds: 2, parameters: {t_end: 4}, methods: {kalman: null}}

datasets:
  co2: null
  co2_time_varying: null
  sunspots: null

study:
  ode:
    seeds: 4
    noise: [0.1, 0.02]
    methods: {exact: null, total: null, forward_backward: null, bagged: null, enkf: null}
  chirp:
    seeds: 2
    noise: [0.5]
    parameters: {steps: 150}
    methods: {online_tuned: null, window: null, kalman: {batches: 2}, kalman_causal: {batches: 1}}
  ensemble_size: {seeds: 2}
  fourier: null
  random: null
  random_slow: null
  random_many: null
  random_unscaled: null
  random_gaps: null
  driven: {seeds: 1, parameters: {snapshots: 600}, methods: {subspace_long: null}}
  forced: {seeds: 1, parameters: {snapshots: 200}, methods: {control_long: null}}
  records: null
  outliers: null
  cos_t: null
  cos_t_third: null
  cos_t_gaps: null
  chirp_weighting: null
  chirp_window: null
  wandering: null
  cracked: null
  fading: null
  flow: null
  flow_with_memory: null
  allen_cahn: null
  allen_cahn_sin: null
  delay_number: null
  ode_states: null
  van_der_pol: null
  duffing: null
  forced_spring: null
  pendulum: null
  lorenz: null

robustness:
  from_parts: null
  ambient: null
  hammer: null
  shaker: null
  logger_filter: null
  close_modes: null
  red_background: null
  oversampled: null
  dropouts: null
  ring_down: null
  spikes: {seeds: 2, methods: [kalman]}
  pretrigger: null
  saturated: null
  transport_delay: null
  recalibrated: null
  rising_sales: null
  wide_field: null
  steep_wave: null
  plant: null
  closed_loop: null
  weekly_demand: null
  trend_and_season: null
  lines_in_weather: null
  short_record: null
  warming: null
  m3_monthly: {seeds: 2, methods: [kalman]}
