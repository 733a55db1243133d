# The paper's experiments. docs/configuration.md explains each key, and docs/departures.md each
# choice that the paper leaves open.
experiments:
  ode:
    title: Two-variable ODE
    description: >-
      The system is dx₁/dt = μx₁ and dx₂/dt = λ(x₂ − x₁²). It is linear in the three observables x₁,
      x₂ and x₁², so its Koopman eigenvalues are known. Each method sees the noisy observables for
      the first half of the time, and predicts the second.
    system: slow_manifold
    parameters: &ode {mu: -0.01, lam: -0.5, dt: 1, t_end: 200}
    infer: # the start, from what Tables 1 and 2 print for noisy DMD
      name: initial
      candidates: [[0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3], [-3, -2, -1, 0, 1, 2, 3]]
      system: slow_manifold
      parameters: *ode
      noise: 0.1
      fit_until: 100
      seeds: 1000
      eigenvalues: [0.9829, 0.7821, 0.5549]
      rmse: [0.1522, 0.121]
    noise: 0.1
    seeds: 100
    fit_until: 100
    methods:
      dmd_clean:
        {estimator: ExactDMD, label: "DMD, noise-free", noise_free: true, settings: {rank: 3}}
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 3}}
      enkf: # benchmarks/tune_filter.py finds these settings, and those of enkf_walk
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings:
          rank: 3
          ensemble_size: 60
          prior_std: [0.03, 0.3, 0.01]
          delay_threshold: 0.05
          max_delay: 10
      enkf_walk: # not the paper's Q = 0, but the reading that comes nearest to Table 2
        estimator: EnKFDMD
        label: EnKF-DMD, Q > 0
        known_noise: true
        settings:
          rank: 3
          ensemble_size: 20
          prior_std: [0.003, 0.3, 0.1]
          process_std: [0.03, 0.001, 0.03]
          delay: 40
      kalman: {estimator: KalmanDMD, settings: {rank: 3}}
      nonlinear: {estimator: NonlinearDMD}
    notebook: ode
    shown: [dmd, enkf]
    figures:
      flowchart: figure_01
      delay: beside_figure_01
      reconstruction: figure_02
      prediction: figure_03
      prediction_others: beside_figure_03
    tables: {eigenvalues: table_1, rmse: table_2, inference: ode_start}

  fourier:
    title: Sparse Fourier system
    description: >-
      Five damped plane waves travel over a square grid, and every Fourier coefficient is noisy.
      The methods compress the snapshots, and must recover each wave's eigenvalue and shape.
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
        settings:
          rank: 10
          compression: gaussian
          compressed_size: 200
          ensemble_size: 100
          prior_std: [0.1, 0.005, 0.1]
          delay: 2
      kalman: {estimator: KalmanDMD, settings: {rank: 10}}
    notebook: fourier
    shown: [cdmd_svd, enkf_svd]
    figures:
      waves: figure_04
      modes: figure_05
      modes_others: beside_figure_05
      rates: figure_06
      rates_others: beside_figure_06
    tables: {wave_parameters: table_3, mode_errors: fourier_mode_errors}

  cos_t:
    title: Growth rate cos t
    description: >-
      A point turns in the plane at a constant speed, while its distance from the origin grows at
      the rate cos t. The eigenvalues therefore change, and the filter must follow them.
    system: modulated_rotation
    parameters: {growth_frequency: 1, omega: 2, initial: [1, 1], dt: 0.01, t_end: 10}
    vary: &starts [{system: initial, values: [[1, 1], [0.5, 0]]}] # the paper gives no start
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
        settings: &rotation_filter
          rank: 2
          ensemble_size: 40
          prior_std: [0.03, 0.02, 0.03]
          process_std: [1.0e-5, 1.0e-4, 1.0e-5]
          delay: 4
      enkf_rule: &by_the_rule
        estimator: EnKFDMD
        label: EnKF-DMD, delay by the rule
        known_noise: true
        settings: {<<: *rotation_filter, delay: null}
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: non_autonomous
    shown: [enkf]
    figures:
      trajectory: figure_07
      trajectory_others: beside_figure_07
      drifting_eigenvalues: figure_08
      drifting_eigenvalues_others: beside_figure_08
      grid: null

  cos_t_third:
    title: Growth rate cos(t/3)
    description: >-
      This is the same rotation, with a growth rate that changes three times more slowly.
    system: modulated_rotation
    parameters:
      {growth_frequency: 0.3333333333333333, omega: 2, initial: [1, 1], dt: 0.01, t_end: 10}
    vary: *starts
    noise: 0.1
    seeds: 10
    score_from: 1
    record: [states, history]
    methods:
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 2}}
      enkf_shared:
        estimator: EnKFDMD
        label: EnKF-DMD, settings of cos t
        known_noise: true
        settings: *rotation_filter
      enkf_rule: *by_the_rule
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD, retuned
        known_noise: true
        settings: {<<: *rotation_filter, process_std: [1.0e-5, 3.0e-5, 1.0e-5], delay: 0}
      kalman: {estimator: KalmanDMD, settings: {rank: 2, time_varying: true}}
    notebook: non_autonomous
    shown: [enkf_shared]
    figures:
      trajectory: figure_09
      trajectory_others: beside_figure_09
      drifting_eigenvalues: figure_10
      drifting_eigenvalues_others: beside_figure_10
      grid: null

  allen_cahn:
    title: Allen–Cahn, μ = 1
    description: >-
      A small disturbance grows and saturates under ∂u/∂t = θΔu + μ(u − u³) on a square. The
      forecasts are made from noisy snapshots of the early growth.
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: 1, reaction_sign: 1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 60 # the delay rule scatters widely; the methods that only stand beside it take ten
    score_from: 2
    methods:
      <<: &field_methods # shared by the three Allen–Cahn experiments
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
        enkf_retuned: # for the least error of this forecast, and not for tracking
          estimator: EnKFDMD
          label: EnKF-DMD, retuned forecast
          known_noise: true
          seeds: 10
          fit_until: 2
          settings: {<<: *field_filter, compressed_size: 20, process_std: [0.03, 0.001, 0.03]}
        kalman_forecast:
          estimator: KalmanDMD
          label: KalmanDMD, forecast
          seeds: 10
          fit_until: 2
          settings: {rank: 1, time_varying: true}
        enkf:
          estimator: EnKFDMD
          label: EnKF-DMD, tracking
          known_noise: true
          seeds: 10
          settings: *field_filter
        kalman:
          estimator: KalmanDMD
          label: KalmanDMD, tracking
          seeds: 10
          settings: {rank: 1, time_varying: true}
        svd: # at the rank that suits it best
          {estimator: truncated_svd, label: "truncated SVD, rank 2", seeds: 10, settings: {rank: 2}}
      nonlinear_forecast:
        {estimator: NonlinearDMD, label: "NonlinearDMD, forecast", seeds: 10, fit_until: 2}
      nonlinear_later:
        {estimator: NonlinearDMD, label: "NonlinearDMD, from t = 3", seeds: 10, fit_until: 3}
    notebook: allen_cahn
    shown: [edmd_forecast, enkf_forecast]
    figures: {fields: figure_11, fields_others: beside_figure_11}

  allen_cahn_sin:
    title: Allen–Cahn, μ = sin t
    description: >-
      The reaction now changes with time, so the disturbance first grows and then fades.
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: sin, reaction_sign: 1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 10
    score_from: 2
    methods: &weak_field_methods
      <<: *field_methods
      svd: {estimator: truncated_svd, label: "truncated SVD, rank 1", settings: {rank: 1}}
    notebook: allen_cahn
    shown: [enkf_forecast]
    figures: {fields: figure_12, fields_others: beside_figure_12}

  allen_cahn_printed:
    title: Allen–Cahn, μ = 1, with the sign as printed
    description: >-
      The paper prints the reaction as −μ(u − u³), which makes the solution decay, although its text
      describes saturation. This run takes the sign as printed.
    system: allen_cahn
    parameters:
      {diffusion: 0.1, mu: 1, reaction_sign: -1, amplitude: 0.05, cells: 50, dt: 0.05, t_end: 5}
    noise: 0.1
    seeds: 10
    score_from: 2
    methods: *weak_field_methods
    notebook: allen_cahn
    figures: {fields_others: printed_sign}

  theorem_noise:
    title: "First theorem: a steady rotation"
    description: >-
      The misfit is the squared distance between the snapshot that the ensemble expects and the
      true one. The theorem bounds its mean over T steps by a term in 1/T and a term in the noise.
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
    description: >-
      When the system drifts, the bound gains a term for the drift. Here the growth rate is a cos t,
      and the amplitude a sets how fast the system drifts.
    system: modulated_rotation
    parameters: {growth_frequency: 1, omega: 2, initial: [1, 1], dt: 0.05, t_end: 15}
    vary: {system: growth_amplitude, values: [0.1, 0.3, 1]}
    noise: 0.03
    seeds: 40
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
      kalman: {estimator: KalmanDMD, seeds: 10, settings: {rank: 2, time_varying: true}}
    notebook: theorem
    figures: {misfit: theorem_2, grid: null}
