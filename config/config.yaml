# Every number of every experiment. docs/configuration.md explains each key.
seed: 1729 # the filters' settings below were chosen on other random streams
results: results

experiments:
  ode:
    title: Two-variable ODE
    system: slow_manifold
    parameters: {mu: -0.01, lam: -0.5, initial: [2, -1], dt: 1, t_end: 200}
    noise: 0.1
    seeds: 100
    fit_until: 100
    methods:
      dmd_clean:
        {estimator: ExactDMD, label: "DMD, noise-free", noise_free: true, settings: {rank: 3}}
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 3}}
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings:
          rank: 3
          ensemble_size: 30
          prior_std: [0.06, 0.12, 0.02]
          delay_threshold: 0.02
          max_delay: 20
      kalman: {estimator: KalmanDMD, settings: {rank: 3}}
    notebook: ode
    figures: {delay: figure_01, reconstruction: figure_02, prediction: figure_03}
    tables: {eigenvalues: table_1, rmse: table_2}

  fourier:
    title: Sparse Fourier system
    system: fourier
    parameters:
      size: 128
      dt: 0.01
      t_end: 2
      modes: &waves
        - {index: [3, 2], damping: -0.0755, frequency: 12.0967, initial: 0.2954}
        - {index: [5, 2], damping: -0.0839, frequency: 11.0315, initial: -0.7263}
        - {index: [7, 9], damping: -0.0414, frequency: 8.1959, initial: -0.4689}
        - {index: [3, 5], damping: -0.0175, frequency: 6.2861, initial: 0.3091}
        - {index: [9, 8], damping: -0.0702, frequency: 1.6272, initial: 0.3857}
    noise: [0.001, 0.004]
    seeds: 10
    record: [modes]
    methods:
      cdmd_svd:
        estimator: CompressedDMD
        label: compressed DMD, SVD
        settings: {rank: 10, compression: svd, compressed_size: 10}
      cdmd_gaussian:
        estimator: CompressedDMD
        label: compressed DMD, Gaussian
        settings: {rank: 10, compression: gaussian, compressed_size: 200}
      enkf_svd:
        estimator: EnKFDMD
        label: EnKF-DMD, SVD
        known_noise: true
        settings:
          rank: 10
          compression: svd
          compressed_size: 10
          ensemble_size: 150
          prior_std: [0.03, 0.002, 0.03]
          max_delay: 15
      enkf_gaussian:
        estimator: EnKFDMD
        label: EnKF-DMD, Gaussian
        known_noise: true
        levels: [0] # at the higher noise this compression leaves nothing to find
        settings:
          rank: 10
          compression: gaussian
          compressed_size: 200
          ensemble_size: 100
          prior_std: [0.1, 0.005, 0.1]
          delay: 2
      kalman: {estimator: KalmanDMD, settings: {rank: 10}}
    notebook: fourier
    figures: {waves: figure_04, modes: figure_05, rates: figure_06}
    tables: {wave_parameters: table_3}

  cos_t:
    title: Growth rate cos t
    system: modulated_rotation
    parameters: {growth_frequency: 1, omega: 2, initial: [1, 1], dt: 0.01, t_end: 10}
    noise: 0.1
    seeds: 10
    score_from: 1
    record: [states, history]
    methods:
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 2}}
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings:
          rank: 2
          ensemble_size: 40
          prior_std: [0.03, 0.02, 0.03]
          process_std: [1.0e-5, 1.0e-4, 1.0e-5]
          delay: 4
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: non_autonomous
    figures: {trajectory: figure_07, drifting_eigenvalues: figure_08}

  cos_t_third:
    title: Growth rate cos(t/3)
    system: modulated_rotation
    parameters:
      {growth_frequency: 0.3333333333333333, omega: 2, initial: [1, 1], dt: 0.01, t_end: 10}
    noise: 0.1
    seeds: 10
    score_from: 1
    record: [states, history]
    methods:
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 2}}
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings:
          rank: 2
          ensemble_size: 40
          prior_std: [0.03, 0.02, 0.03]
          process_std: [1.0e-5, 3.0e-5, 1.0e-5]
          delay: 0
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: non_autonomous
    figures: {trajectory: figure_09, drifting_eigenvalues: figure_10}

  allen_cahn:
    title: Allen–Cahn, μ = 1
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: 1, reaction_sign: 1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 10
    score_from: 2
    methods: &field_methods # shared by the three Allen–Cahn experiments
      edmd_forecast:
        estimator: ExtendedDMD
        label: EDMD, forecast
        fit_until: 2
        settings: {powers: [1, 3]}
      enkf_forecast:
        estimator: EnKFDMD
        label: EnKF-DMD, forecast
        known_noise: true
        fit_until: 2
        settings: &field_filter
          rank: 1
          compressed_size: 3
          ensemble_size: 60
          process_std: [0.01, 0.001, 0.01]
          delay: 6 # the paper's choice
      kalman_forecast:
        estimator: KalmanDMD
        label: KalmanDMD, forecast
        fit_until: 2
        settings: {rank: 1, time_varying: true}
      enkf:
        {estimator: EnKFDMD, label: "EnKF-DMD, tracking", known_noise: true, settings: *field_filter}
      kalman:
        {estimator: KalmanDMD, label: "KalmanDMD, tracking", settings: {rank: 1, time_varying: true}}
    notebook: allen_cahn
    figures: {fields: figure_11}

  allen_cahn_sin:
    title: Allen–Cahn, μ = sin t
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: sin, reaction_sign: 1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 10
    score_from: 2
    methods: *field_methods
    notebook: allen_cahn
    figures: {fields: figure_12}

  allen_cahn_printed:
    title: Allen–Cahn, μ = 1, with the sign as printed
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: 1, reaction_sign: -1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 10
    score_from: 2
    methods: *field_methods
    notebook: allen_cahn
    figures: {fields: printed_sign}

  theorem_noise:
    title: "First theorem: a steady rotation"
    system: modulated_rotation
    parameters:
      {growth_frequency: 1, growth_amplitude: 0, omega: 2, initial: [1, 1], dt: 0.05, t_end: 15}
    noise: [0.01, 0.03, 0.1]
    seeds: 10
    methods:
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings: {rank: 2, ensemble_size: 40, prior_std: [0.03, 0.02, 0.03], delay: 0}
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: theorem
    figures: {misfit: theorem_1}

  theorem_drift:
    title: "Second theorem: a growth rate that swings"
    system: modulated_rotation
    parameters: {growth_frequency: 1, omega: 2, initial: [1, 1], dt: 0.05, t_end: 15}
    vary: {system: growth_amplitude, values: [0.1, 0.3, 1]}
    noise: 0.03
    seeds: 10
    methods:
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings:
          rank: 2
          ensemble_size: 40
          prior_std: [0.03, 0.02, 0.03]
          process_std: [1.0e-5, 1.0e-4, 1.0e-5]
          delay: 0
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: theorem
    figures: {misfit: theorem_2}

datasets:
  co2: &co2
    title: Mauna Loa CO2
    path: data/mauna_loa_co2.csv
    credit: C. D. Keeling and T. P. Whorf, Scripps Institution of Oceanography; public domain
    horizon: 52
    folds: 10
    season: 52
  co2_time_varying:
    <<: *co2
    title: Mauna Loa CO2, time-varying
    time_varying: true
  sst:
    title: Tropical sea-surface temperature
    package: iris_sample_data
    path: sample_data/ostia_monthly.nc
    credit: OSTIA, Met Office, British Crown copyright, Open Government Licence
    horizon: 12
    season: 12

verdicts: {partly_factor: 2, win_share: 0.75, rounding: 5.0e-5}

# The scorecard: each number and claim of the paper's experiments.
claims:
  - {claim: "Table 1: eigenvalue 1 by noise-free DMD",
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 0, paper: 0.99}
  - {claim: "Table 1: eigenvalue 2 by noise-free DMD",
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 1, paper: 0.9802}
  - {claim: "Table 1: eigenvalue 3 by noise-free DMD",
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 2, paper: 0.6065}
  - {claim: "Table 1: eigenvalue 1 by noisy DMD",
     experiment: ode, method: dmd, score: eigenvalue, mode: 0, paper: 0.9829}
  - {claim: "Table 1: eigenvalue 2 by noisy DMD",
     experiment: ode, method: dmd, score: eigenvalue, mode: 1, paper: 0.7821}
  - {claim: "Table 1: eigenvalue 3 by noisy DMD",
     experiment: ode, method: dmd, score: eigenvalue, mode: 2, paper: 0.5549}
  - {claim: "Table 1: eigenvalue 1 by EnKF-DMD",
     experiment: ode, method: enkf, score: eigenvalue, mode: 0, paper: 0.9825}
  - {claim: "Table 1: eigenvalue 2 by EnKF-DMD",
     experiment: ode, method: enkf, score: eigenvalue, mode: 1, paper: 0.9584}
  - {claim: "Table 1: eigenvalue 3 by EnKF-DMD",
     experiment: ode, method: enkf, score: eigenvalue, mode: 2, paper: 0.6164}
  - {claim: "Table 1: true eigenvalue 2 as printed, against noise-free DMD",
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 1, paper: 0.9801}
  - {claim: "EnKF-DMD has better eigenvalues than noisy DMD",
     experiment: ode, method: enkf, score: eigenvalue_error, lower_than: {method: dmd}}
  - {claim: "Table 2: DMD reconstruction, printed formula",
     experiment: ode, method: dmd, score: reconstruction_rmse, paper: 0.1522}
  - {claim: "Table 2: DMD prediction, printed formula",
     experiment: ode, method: dmd, score: prediction_rmse, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction, printed formula",
     experiment: ode, method: enkf, score: running_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, printed formula",
     experiment: ode, method: enkf, score: reconstruction_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, printed formula",
     experiment: ode, method: enkf, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: DMD reconstruction, per entry",
     experiment: ode, method: dmd, score: reconstruction_rmse_per_entry, paper: 0.1522}
  - {claim: "Table 2: DMD prediction, per entry",
     experiment: ode, method: dmd, score: prediction_rmse_per_entry, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction, per entry",
     experiment: ode, method: enkf, score: running_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, per entry",
     experiment: ode, method: enkf, score: reconstruction_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, per entry",
     experiment: ode, method: enkf, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2 by KalmanDMD (ours): reconstruction",
     experiment: ode, method: kalman, score: reconstruction_rmse,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2 by KalmanDMD (ours): prediction",
     experiment: ode, method: kalman, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "EnKF-DMD's running reconstruction beats noisy DMD's",
     experiment: ode, method: enkf, score: running_rmse,
     lower_than: {method: dmd, score: reconstruction_rmse}}
  - {claim: "EnKF-DMD's final reconstruction beats noisy DMD's",
     experiment: ode, method: enkf, score: reconstruction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's prediction beats noisy DMD's",
     experiment: ode, method: enkf, score: prediction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's posterior describes its error (in reported standard deviations)",
     experiment: ode, method: enkf, score: error_in_stds, at_most: 2}
  - {claim: "The same for KalmanDMD (ours)",
     experiment: ode, method: kalman, score: error_in_stds, at_most: 2}
  - {claim: "EnKF-DMD has better rates than compressed DMD: SVD, lower noise",
     experiment: fourier, method: enkf_svd, score: rate_error, level: 0,
     lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better rates than compressed DMD: SVD, higher noise",
     experiment: fourier, method: enkf_svd, score: rate_error, level: 1,
     lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better rates than compressed DMD: Gaussian, lower noise",
     experiment: fourier, method: enkf_gaussian, score: rate_error,
     lower_than: {method: cdmd_gaussian}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound)",
     experiment: fourier, method: enkf_svd, score: error_over_bound, level: 1, at_least: 2}
  - {claim: "Compressed DMD misses the modes: Gaussian, higher noise",
     experiment: fourier, method: cdmd_gaussian, score: mode_error, level: 1, at_least: 0.5}
  - {claim: "Compressed DMD misses the modes: SVD, higher noise",
     experiment: fourier, method: cdmd_svd, score: mode_error, level: 1, at_least: 0.5}
  - {claim: "EnKF-DMD recovers the modes: SVD, higher noise",
     experiment: fourier, method: enkf_svd, score: mode_error, level: 1, at_most: 0.25}
  - {claim: "EnKF-DMD has better modes than compressed DMD: SVD, higher noise",
     experiment: fourier, method: enkf_svd, score: mode_error, level: 1,
     lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better modes than compressed DMD: Gaussian, lower noise",
     experiment: fourier, method: enkf_gaussian, score: mode_error,
     lower_than: {method: cdmd_gaussian}}
  - {claim: "KalmanDMD (ours) has better rates than EnKF-DMD: higher noise",
     experiment: fourier, method: kalman, score: rate_error, level: 1,
     lower_than: {method: enkf_svd}}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are",
     experiment: cos_t, method: enkf, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth",
     experiment: cos_t, method: enkf, score: koopman_error, at_most: 0.1}
  - {claim: "KalmanDMD (ours) has better Koopman eigenvalues",
     experiment: cos_t, method: kalman, score: koopman_error, lower_than: {method: enkf}}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are",
     experiment: cos_t_third, method: enkf, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error",
     experiment: cos_t_third, method: enkf, score: koopman_error, at_least: 0.1}
  - {claim: "KalmanDMD (ours) has better Koopman eigenvalues",
     experiment: cos_t_third, method: kalman, score: koopman_error, lower_than: {method: enkf}}
  - {claim: "EDMD's forecast from noisy data fails",
     experiment: allen_cahn, method: edmd_forecast, score: fitted_error, at_least: 0.5}
  - {claim: "EnKF-DMD's open-loop forecast beats EDMD's",
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error,
     lower_than: {method: edmd_forecast}}
  - {claim: "The adaptive rule chooses 6 delays",
     experiment: allen_cahn, method: enkf, score: rule_delay, paper: 6}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast",
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error, at_most: 0.08}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     experiment: allen_cahn, method: enkf, score: tracking_error, at_most: 0.08}
  - {claim: "KalmanDMD (ours) follows the solution: tracking, still fed data",
     experiment: allen_cahn, method: kalman, score: tracking_error, at_most: 0.06}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast",
     experiment: allen_cahn_sin, method: enkf_forecast, score: fitted_error, at_most: 0.25}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "KalmanDMD (ours) follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error, at_most: 0.2}
  - {claim: "With the sign as printed, EnKF-DMD follows the solution",
     experiment: allen_cahn_printed, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "Theorem 1: the mean misfit falls with T (end over a tenth of the way)",
     experiment: theorem_noise, method: enkf, score: misfit_decay, at_most: 0.5}
  - {claim: "Theorem 1: less noise, less misfit (lowest against middle)",
     experiment: theorem_noise, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 1: less noise, less misfit (middle against highest)",
     experiment: theorem_noise, method: enkf, score: final_misfit, level: 1,
     lower_than: {level: 2}}
  - {claim: "Theorem 2: under the lowest drift the mean misfit does not grow with T",
     experiment: theorem_drift, method: enkf, score: misfit_decay, at_most: 1}
  - {claim: "Theorem 2: under the highest drift the mean misfit does not grow with T",
     experiment: theorem_drift, method: enkf, score: misfit_decay, level: 2, at_most: 1}
  - {claim: "Theorem 2: less drift, less misfit (lowest against middle)",
     experiment: theorem_drift, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 2: less drift, less misfit (middle against highest)",
     experiment: theorem_drift, method: enkf, score: final_misfit, level: 1,
     lower_than: {level: 2}}

# `snakemake study`. The first level of each case is the one that the targets name.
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
    parameters: {size: 128, dt: 0.01, t_end: 2, modes: *waves}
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
    methods: {optimized: *optimized, kalman: {estimator: KalmanDMD, settings: {rank: 6}}}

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
    methods: {online: *online, kalman: {<<: *tracker, batches: 1}}

  chirp:
    title: Chirp
    system: chirp
    parameters: {first_angle: 0.04908738521234052, last_angle: 0.39269908169872414, steps: 500}
    noise: [0.5, 0.2]
    seeds: 200
    score_from: 100
    record: [history, seconds]
    methods:
      online: *online
      online_tuned: {estimator: odmd_online, label: "odmd online, tuned", settings: {weighting: 0.98}}
      window: {estimator: odmd_window, label: "odmd window, tuned", settings: {window: 100}}
      kalman: *tracker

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

# What a job asks of a cluster. Each retry gets this again on top.
resources:
  simulate: {mem_mb: 1000, runtime: 10}
  add_noise: {mem_mb: 1000, runtime: 10}
  fit: {mem_mb: 2000, runtime: 30}
  score: {mem_mb: 1500, runtime: 10}
  render: {mem_mb: 2000, runtime: 10}
