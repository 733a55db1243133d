# `snakemake study`. The first level of each case is the one that the targets name.
# Forward-backward DMD is inexact even on clean data, as PyDMD multiplies two operators that are in
# different bases. VarProDMD's robust loss acts only after a projection, which outliers spoil.
study:
  ode:
    title: Two-variable ODE
    system: slow_manifold
    parameters: &ode {mu: -0.01, lam: -0.5, initial: [2, -1], dt: 1, t_end: 200}
    noise: [0.1, 0.003, 0.02, 0.3]
    seeds: 400
    fit_until: 100
    record: [states, seconds]
    methods:
      exact: {estimator: pydmd_exact, label: PyDMD exact, settings: {rank: 3}}
      total: {estimator: pydmd_total, label: PyDMD total least squares, settings: {rank: 3}}
      forward_backward:
        {estimator: pydmd_forward_backward, label: PyDMD forward-backward, settings: {rank: 3}}
      optimized: {estimator: pydmd_optimized, label: PyDMD optimized, seeds: 200, settings: {rank: 3}}
      bagged:
        estimator: pydmd_bagged
        label: PyDMD bagged
        seeds: 200
        levels: [0]
        batches: 4
        settings: {rank: 3, stall: 1.0e-6}
      enkf: &ode_filter
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        seeds: 200
        settings: {rank: 3, ensemble_size: 30, prior_std: [0.06, 0.12, 0.02], delay: 20}
      kalman: {estimator: KalmanDMD, settings: {rank: 3}}

  fourier:
    title: Sparse Fourier system
    system: fourier
    parameters:
      size: 128
      dt: 0.01
      t_end: 2
      modes:
        - {index: [3, 2], damping: -0.0755, frequency: 12.0967, initial: 0.2954}
        - {index: [5, 2], damping: -0.0839, frequency: 11.0315, initial: -0.7263}
        - {index: [7, 9], damping: -0.0414, frequency: 8.1959, initial: -0.4689}
        - {index: [3, 5], damping: -0.0175, frequency: 6.2861, initial: 0.3091}
        - {index: [9, 8], damping: -0.0702, frequency: 1.6272, initial: 0.3857}
    noise: [0.001, 0.004]
    seeds: 40
    record: [seconds]
    methods:
      exact: {estimator: pydmd_exact, label: PyDMD exact, seeds: 5, settings: {rank: 10}}
      total: {estimator: pydmd_total, label: PyDMD total least squares, seeds: 5, settings: {rank: 10}}
      forward_backward:
        estimator: pydmd_forward_backward
        label: PyDMD forward-backward
        seeds: 5
        settings: {rank: 10}
      optimized:
        estimator: pydmd_optimized
        label: PyDMD optimized
        seeds: 10
        settings: {rank: 10, constraints: [conjugate_pairs]}
      bagged:
        estimator: pydmd_bagged
        label: PyDMD bagged
        seeds: 5
        settings: {rank: 10, constraints: [conjugate_pairs], stall: 1.0e-6}
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        seeds: 5
        settings: {rank: 10, compressed_size: 10, ensemble_size: 150, prior_std: [0.03, 0.002, 0.03]}
      kalman: {estimator: KalmanDMD, settings: {rank: 10}}

  random:
    title: Random oscillations
    system: random_oscillations
    parameters: &oscillations
      oscillations: 3
      sensors: [1, 2, 5, 20, 60]
      snapshots: 300
      frequency_range: [0.1, 2.5]
      damping_range: [0.001, 0.01]
      least_separation: 0.05
      size_range: [0.5, 1.5]
    noise: [1, 0.1, 2] # relative to the signal
    seeds: 400
    record: [seconds]
    methods:
      exact: {estimator: pydmd_exact, label: PyDMD exact, settings: &delayed {rank: 6, least_rows: 60}}
      total: {estimator: pydmd_total, label: PyDMD total least squares, settings: *delayed}
      forward_backward:
        {estimator: pydmd_forward_backward, label: PyDMD forward-backward, settings: *delayed}
      optimized:
        estimator: pydmd_optimized
        label: PyDMD optimized
        seeds: 200
        levels: [0, 1]
        settings: &six_in_pairs {rank: 6, least_rows: 60, constraints: [conjugate_pairs]}
      optimized_warm: &optimized
        estimator: pydmd_optimized
        label: PyDMD optimized, warm start
        seeds: 200
        settings: {<<: *six_in_pairs, warm_start: true}
      bagged:
        estimator: pydmd_bagged
        label: PyDMD bagged, warm start
        seeds: 200
        levels: [0]
        batches: 4
        settings: {<<: *six_in_pairs, warm_start: true, stall: 1.0e-6}
      enkf: # fails with fewer sensors than modes
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        seeds: 200
        levels: [0]
        settings: {rank: 6, compressed_size: 6, ensemble_size: 60, prior_std: [0.03, 0.01, 0.03], delay: 2}
      kalman: {estimator: KalmanDMD, settings: {rank: 6}}
      kalman_automatic:
        {estimator: KalmanDMD, label: "KalmanDMD, rank found", levels: [0], seeds: 200}

  random_slow: # PyDMD's own first guess takes finite differences, which need slow oscillations
    title: Random, up to 1 radian a step
    system: random_oscillations
    parameters: &slow {<<: *oscillations, frequency_range: [0.1, 1.0]}
    noise: 1
    seeds: 200
    record: [seconds]
    methods:
      optimized: {estimator: pydmd_optimized, label: PyDMD optimized, settings: *six_in_pairs}
      kalman: {estimator: KalmanDMD, settings: {rank: 6}}

  random_many: # stacked delays repeat the noise, which bagging cannot see
    title: The same on 20 or 60 sensors, with no delays
    system: random_oscillations
    parameters: {<<: *slow, sensors: [20, 60]}
    noise: 1
    seeds: 100
    record: [seconds]
    methods:
      bagged:
        estimator: pydmd_bagged
        label: PyDMD bagged
        batches: 2
        settings: {rank: 6, constraints: [conjugate_pairs], stall: 1.0e-6}
      kalman: {estimator: KalmanDMD, settings: {rank: 6}}

  random_unscaled:
    title: Random, with weak or close modes
    system: random_oscillations
    parameters: {<<: *oscillations, size_range: null, least_separation: 0}
    noise: 1
    seeds: 200
    record: [seconds]
    methods: {optimized: *optimized, kalman: {estimator: KalmanDMD, settings: {rank: 6}}}

  random_gaps:
    title: Random, with gaps at uneven times
    system: random_oscillations
    parameters: {<<: *oscillations, jitter: 0.4}
    missing: 0.2
    noise: 1
    seeds: 200
    record: [seconds]
    methods: {kalman: {estimator: KalmanDMD, settings: {rank: 6}}}  # PyDMD takes no missing values

  driven:
    title: Oscillations that noise keeps going
    system: random_driven
    parameters:
      oscillations: 3
      sensors: [1, 2, 3, 5, 8]
      snapshots: 4000
      frequency_range: [0.2, 2.5]
      damping_ratio_range: [0.01, 0.05]
    noise: 0.7
    seeds: 100
    record: [seconds]
    methods:
      subspace:
        estimator: pyoma2_covariance
        label: pyOMA2 SSI-cov, 20 block rows
        settings: {rank: 6, block_rows: 20}
      subspace_long:
        estimator: pyoma2_covariance
        label: pyOMA2 SSI-cov, 40 block rows
        settings: {rank: 6, block_rows: 40}
      kalman: &told_nothing {estimator: KalmanDMD, label: "KalmanDMD, rank found", batches: 2}

  forced:
    title: Two known inputs
    system: random_forced
    parameters:
      oscillations: 2
      inputs: 2
      sensors: [1, 2, 4, 10]
      snapshots: 800
      frequency_range: [0.2, 2.5]
      damping_ratio_range: [0.02, 0.1]
    noise: 0.5
    seeds: 100
    record: [seconds]
    methods:
      control: # it is scored on those of its many eigenvalues that lie closest to the truth
        {estimator: pydmd_control, label: "PyDMD DMDc, 20 rows", settings: {least_rows: 20}}
      control_long: {estimator: pydmd_control, label: "PyDMD DMDc, 60 rows", settings: {least_rows: 60}}
      kalman: *told_nothing

  records:
    title: Twenty short records
    system: random_records
    parameters:
      oscillations: 2
      records: 20
      sensors: [2]
      snapshots: 25
      frequency_range: [0.2, 2.5]
      damping_ratio_range: [0.02, 0.1]
    noise: 0.5
    seeds: 100
    record: [seconds]
    methods: {kalman: *told_nothing}

  outliers: # the bound is that of the clean record
    title: Random, with one value in twenty an outlier
    system: random_oscillations
    parameters: *oscillations
    outliers: 0.05
    noise: 0.5
    seeds: 100
    record: [seconds]
    methods: {optimized: *optimized, kalman: *told_nothing}

  cos_t:
    title: Growth rate cos t
    system: modulated_rotation
    parameters: &rotation {growth_frequency: 1, omega: 2, initial: [1, 1], dt: 0.01, t_end: 10}
    noise: [0.1]
    seeds: 200
    score_from: 1
    record: [history, seconds]
    methods:
      online: &online {estimator: odmd_online, label: "odmd online, default"}
      online_tuned: {estimator: odmd_online, label: "odmd online, tuned", settings: {weighting: 0.999}}
      window: {estimator: odmd_window, label: "odmd window, tuned", settings: {window: 300}}
      kalman: &tracker {estimator: KalmanDMD, batches: 4, settings: {rank: 2, time_varying: true}}

  cos_t_third:
    title: Growth rate cos(t/3)
    system: modulated_rotation
    parameters: {<<: *rotation, growth_frequency: 0.3333333333333333}
    noise: [0.1]
    seeds: 200
    score_from: 1
    record: [history, seconds]
    methods:
      online: *online
      online_tuned: {estimator: odmd_online, label: "odmd online, tuned", settings: {weighting: 0.98}}
      window: {estimator: odmd_window, label: "odmd window, tuned", settings: {window: 200}}
      kalman: *tracker

  cos_t_gaps:
    title: Growth rate cos t, with gaps at uneven times
    system: modulated_rotation
    parameters: {<<: *rotation, jitter: 0.4}
    missing: 0.2
    noise: 0.1
    seeds: 20
    score_from: 1
    record: [history, seconds]
    methods: {kalman: {<<: *tracker, batches: 1}} # odmd refuses gaps

  chirp:
    title: Chirp
    system: chirp
    parameters: &chirp
      {first_angle: 0.04908738521234052, last_angle: 0.39269908169872414, steps: 500}
    noise: [0.5, 0.2]
    seeds: 200
    score_from: 100
    record: [history, seconds]
    methods:
      online: *online
      online_tuned: {estimator: odmd_online, label: "odmd online, tuned", settings: {weighting: 0.98}}
      window: {estimator: odmd_window, label: "odmd window, tuned", settings: {window: 100}}
      kalman: *tracker
      kalman_causal: # like odmd, it is scored only on snapshots that its tuning has not seen
        {<<: *tracker, label: "KalmanDMD, tuned on 100 snapshots", stream_after: 100}

  chirp_weighting: # this case and the next show, on seeds of their own, how odmd was tuned
    title: "Chirp: odmd's weighting"
    system: chirp
    parameters: *chirp
    vary: {setting: weighting, values: [0.9, 0.95, 0.98, 0.99, 0.999]}
    noise: 0.5
    seeds: 20
    score_from: 100
    record: [history]
    methods: {online: {estimator: odmd_online, label: odmd online}}

  chirp_window:
    title: "Chirp: odmd's window"
    system: chirp
    parameters: *chirp
    vary: {setting: window, values: [25, 50, 100, 200]}
    noise: 0.5
    seeds: 20
    score_from: 100
    record: [history]
    methods: {window: {estimator: odmd_window, label: odmd window}}

  wandering: &monitored # each peer runs at three windows, so that its best can be read off
    title: A frequency that follows the weather
    system: monitored_spring
    parameters: &spring
      {snapshots: 12000, frequency_range: [0.3, 1], damping_ratio: 0.015, swing: 0.02}
    noise: 0.1
    seeds: 20
    score_from: 4000
    record: [history, seconds]
    methods:
      short: {estimator: pyoma2_sliding, label: "pyOMA2, 500", settings: {rank: 2, block_rows: 12, window: 500}}
      middle: {estimator: pyoma2_sliding, label: "pyOMA2, 1,000", settings: {rank: 2, block_rows: 12, window: 1000}}
      long: {estimator: pyoma2_sliding, label: "pyOMA2, 2,000", settings: {rank: 2, block_rows: 12, window: 2000}}
      online_short: {estimator: odmd_online, label: "odmd, 500", settings: {weighting: 0.998}}
      online: {estimator: odmd_online, label: "odmd, 1,000", settings: {weighting: 0.999}}
      online_long: {estimator: odmd_online, label: "odmd, 2,000", settings: {weighting: 0.9995}}
      kalman: {<<: *tracker, batches: 1}
      kalman_causal: {<<: *tracker, batches: 1, label: "KalmanDMD, updated", stream_after: 4000}

  cracked:
    <<: *monitored
    title: A frequency that drops suddenly
    parameters: {<<: *spring, swing: 0, crack: 0.03}

  fading:
    <<: *monitored
    title: Damping that fades
    parameters: {<<: *spring, swing: 0, damping_ratio: 0.05, fading: 0.8}

  flow: &flow # PySPOD runs at three block lengths, so that its best can be read off
    title: A flow under white forcing
    system: ginzburg_landau
    parameters: &amplifier {cells: 80, snapshots: 2000, growth_range: [0.1, 0.25]}
    noise: [0.2, 1]
    seeds: 20
    record: [spectra, seconds]
    methods:
      short: {estimator: pyspod_welch, label: "PySPOD, 64", settings: {block: 64}}
      middle: {estimator: pyspod_welch, label: "PySPOD, 128", settings: {block: 128}}
      long: {estimator: pyspod_welch, label: "PySPOD, 256", settings: {block: 256}}
      kalman: {estimator: KalmanDMD}

  flow_with_memory:
    <<: *flow
    title: The same under forcing with a memory
    parameters: {<<: *amplifier, memory: 0.8}

  allen_cahn:
    title: Allen–Cahn, μ = 1
    system: allen_cahn
    parameters: &field
      {diffusion: 0.1, mu: 1, reaction_sign: 1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 30
    score_from: 2
    record: [states, seconds]
    methods: &field_tracker {kalman: {estimator: KalmanDMD, settings: {rank: 1, time_varying: true}}}

  allen_cahn_sin:
    title: Allen–Cahn, μ = sin t
    system: allen_cahn
    parameters: {<<: *field, mu: sin}
    noise: 0.1
    seeds: 30
    score_from: 2
    record: [states, seconds]
    methods: *field_tracker

  ode_states:
    title: Two-variable ODE, from x₁ and x₂ alone
    system: slow_manifold
    parameters: {<<: *ode, observables: 2}
    noise: 0.1
    seeds: 40
    fit_until: 100
    record: [states, seconds]
    methods: {nonlinear: {estimator: NonlinearDMD}}

  # The peers are told the degree. benchmarks/tune_peers.py finds their settings at each noise level.
  van_der_pol:
    title: Van der Pol oscillator
    system: van_der_pol
    parameters: {mu: 1, dt: 0.1, t_end: 55}
    noise: [0.05, 0.3]
    seeds: 20
    fit_until: 25
    record: [states, seconds]
    methods:
      sindy:
        estimator: pysindy_weak
        label: PySINDy, weak form
        settings: {degree: 3}
        settings_by_level:
          - {threshold: 0.03, width: 8, recent: 40}
          - {threshold: 0.1, width: 20, recent: 40}
      lando:
        estimator: pydmd_lando
        label: PyDMD LANDO
        settings: {degree: 3}
        settings_by_level:
          - {smoothing: 15, recent: 40}
          - {smoothing: 15, recent: 40}
      extended:
        estimator: pydmd_extended
        label: PyDMD EDMD
        settings_by_level:
          - {degree: 7, smoothing: 15, rank: 20, recent: 30}
          - {degree: 7, smoothing: 15, rank: 20, recent: 30}
      kalman: {estimator: KalmanDMD, seeds: 6}
      nonlinear: {estimator: NonlinearDMD}

  duffing:
    title: Duffing oscillator
    system: duffing
    parameters: {friction: 0.05, dt: 0.1, t_end: 40}
    noise: [0.05, 0.3]
    seeds: 20
    fit_until: 30
    record: [states, seconds]
    methods:
      sindy:
        estimator: pysindy_weak
        label: PySINDy, weak form
        settings: {degree: 3}
        settings_by_level:
          - {threshold: 0.003, width: 20, recent: 40}
          - {threshold: 0.003, width: 8, recent: 40}
      lando:
        estimator: pydmd_lando
        label: PyDMD LANDO
        settings: {degree: 3}
        settings_by_level:
          - {smoothing: 7, recent: 15}
          - {smoothing: 15, recent: 40}
      extended:
        estimator: pydmd_extended
        label: PyDMD EDMD
        settings_by_level:
          - {degree: 7, smoothing: 0, rank: 6, recent: 1}
          - {degree: 7, smoothing: 0, rank: 20, recent: 1}
      kalman: {estimator: KalmanDMD, seeds: 6}
      nonlinear: {estimator: NonlinearDMD}

  forced_spring:
    title: Hardening spring under a known force
    system: forced_spring
    parameters: {friction: 0.25, hardening: 0.4, dt: 0.2, t_end: 280}
    noise: [0.05, 0.3]
    seeds: 20
    fit_until: 200
    record: [states, seconds]
    methods:
      sindy:
        estimator: pysindy_control
        label: PySINDy with control, weak form
        settings: {degree: 3}
        settings_by_level:
          - {threshold: 0.1, width: 14, recent: 40}
          - {threshold: 0.1, width: 4, recent: 40}
      kalman: {estimator: KalmanDMD, seeds: 6}
      nonlinear: {estimator: NonlinearDMD}

  pendulum:
    title: Pendulum
    system: pendulum
    parameters: {friction: 0.03, dt: 0.1, t_end: 45}
    noise: [0.05, 0.3]
    seeds: 20
    fit_until: 30
    record: [states, seconds]
    methods:
      sindy:
        estimator: pysindy_weak
        label: PySINDy, weak form
        settings: {degree: 5}
        settings_by_level:
          - {threshold: 0.003, width: 20, recent: 40}
          - {threshold: 0.1, width: 8, recent: 40}
      lando:
        estimator: pydmd_lando
        label: PyDMD LANDO
        settings: {degree: 5}
        settings_by_level:
          - {smoothing: 15, recent: 40}
          - {smoothing: 15, recent: 40}
      extended:
        estimator: pydmd_extended
        label: PyDMD EDMD
        settings_by_level:
          - {degree: 7, smoothing: 15, rank: 20, recent: 1}
          - {degree: 3, smoothing: 15, rank: 10, recent: 1}
      kalman: {estimator: KalmanDMD, seeds: 6}
      nonlinear: {estimator: NonlinearDMD}

  lorenz:
    title: Lorenz system
    system: lorenz
    parameters: {dt: 0.02, t_end: 10.5}
    noise: [0.05, 0.3]
    seeds: 20
    fit_until: 10
    record: [states, seconds]
    methods:
      sindy:
        estimator: pysindy_weak
        label: PySINDy, weak form
        settings: {degree: 2}
        settings_by_level:
          - {threshold: 0.003, width: 8, recent: 40}
          - {threshold: 0.1, width: 8, recent: 40}
      lando:
        estimator: pydmd_lando
        label: PyDMD LANDO
        settings: {degree: 2}
        settings_by_level:
          - {smoothing: 7, recent: 15}
          - {smoothing: 15, recent: 15}
      extended:
        estimator: pydmd_extended
        label: PyDMD EDMD
        settings_by_level:
          - {degree: 3, smoothing: 0, rank: 20, recent: 1}
          - {degree: 7, smoothing: 0, rank: 20, recent: 1}
      kalman: {estimator: KalmanDMD, seeds: 6}
      nonlinear: {estimator: NonlinearDMD}

  ensemble_size:
    title: "Two-variable ODE: ensemble size"
    system: slow_manifold
    parameters: *ode
    vary: {setting: ensemble_size, values: [10, 30, 100]}
    noise: 0.1
    seeds: 200
    fit_until: 100
    record: [seconds]
    methods: {enkf: *ode_filter}

  delay_number:
    title: "Two-variable ODE: delay number"
    system: slow_manifold
    parameters: *ode
    vary: {setting: delay, values: [0, 5, 20, 40]}
    noise: 0.1
    seeds: 200
    fit_until: 100
    record: [seconds]
    methods: {enkf: *ode_filter}

# `snakemake targets`: what KalmanDMD has to reach in the study.
targets:
  - {claim: "reconstruction RMSE",
     experiment: ode, method: kalman, score: reconstruction_rmse, at_most: 0.0355}
  - {claim: "prediction RMSE",
     experiment: ode, method: kalman, score: prediction_rmse, at_most: 0.0668}
  - {claim: "coverage of 95% intervals",
     experiment: ode, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "rate error over the bound, lower noise",
     experiment: fourier, method: kalman, score: error_over_bound,
     level: 0, statistic: rms, at_most: 1.35}
  - {claim: "coverage of 95% intervals, lower noise",
     experiment: fourier, method: kalman, score: coverage,
     level: 0, statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "rate error over the bound, higher noise",
     experiment: fourier, method: kalman, score: error_over_bound,
     level: 1, statistic: rms, at_most: 1.35}
  - {claim: "coverage of 95% intervals, higher noise",
     experiment: fourier, method: kalman, score: coverage,
     level: 1, statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "fits that lose a mode",
     experiment: random, method: kalman, score: lost, statistic: mean, at_most: 0.02}
  - {claim: "rate error of the rest over the bound",
     experiment: random, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.2}
  - {claim: "coverage of 95% intervals",
     experiment: random, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "automatic rank is right",
     experiment: random, method: kalman_automatic, score: rank_right,
     statistic: mean, at_least: 0.9}
  - {claim: "rate error over the bound for the values that are left",
     experiment: random_gaps, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.2}
  - {claim: "coverage of 95% intervals",
     experiment: random_gaps, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "rate error over the bound",
     experiment: driven, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.2}
  - {claim: "fits that lose a mode",
     experiment: driven, method: kalman, score: lost, statistic: mean, at_most: 0.05}
  - {claim: "coverage of 95% intervals",
     experiment: driven, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "automatic rank is right",
     experiment: driven, method: kalman, score: rank_right, statistic: mean, at_least: 0.9}
  - {claim: "rate error over the bound",
     experiment: forced, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.2}
  - {claim: "fits that lose a mode",
     experiment: forced, method: kalman, score: lost, statistic: mean, at_most: 0.05}
  - {claim: "coverage of 95% intervals",
     experiment: forced, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "rate error over the bound",
     experiment: records, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.3}
  - {claim: "fits that lose a mode",
     experiment: records, method: kalman, score: lost, statistic: mean, at_most: 0.05}
  - {claim: "coverage of 95% intervals",
     experiment: records, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "rate error over the bound",
     experiment: outliers, method: kalman, score: kept_error_over_bound,
     statistic: rms, at_most: 1.25}
  - {claim: "fits that lose a mode",
     experiment: outliers, method: kalman, score: lost, statistic: mean, at_most: 0.05}
  - {claim: "coverage of 95% intervals",
     experiment: outliers, method: kalman, score: coverage,
     statistic: mean, at_least: 0.92, at_most: 0.98}
  - {claim: "smoothed local rate error",
     experiment: cos_t, method: kalman, score: local_rate_error, statistic: rms, at_most: 0.05}
  - {claim: "smoothed local rate error",
     experiment: cos_t_third, method: kalman, score: local_rate_error,
     statistic: rms, at_most: 0.02}
  - {claim: "smoothed local rate error",
     experiment: cos_t_gaps, method: kalman, score: local_rate_error,
     statistic: rms, at_most: 0.05}
  - {claim: "filtered angle error",
     experiment: chirp, method: kalman, score: filtered_frequency_error,
     statistic: mean, at_most: 0.003}
  - {claim: "tracking error",
     experiment: allen_cahn, method: kalman, score: tracking_error, at_most: 0.06}
  - {claim: "tracking error",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error, at_most: 0.2}
  - {claim: "NonlinearDMD has just the three eigenvalues",
     experiment: ode_states, method: nonlinear, score: rank_right, statistic: mean, at_least: 0.5}
  - {claim: "NonlinearDMD's forecast error",
     experiment: van_der_pol, method: nonlinear, score: prediction_error, at_most: 0.03}
