# An example of a study of your own: snakemake --cores 8 --configfile config/error_bars.yaml
# Can more members, inflation or a random walk (Q > 0) make the filter's error bars honest?
results: results/error_bars
only: [inflation, random_walk]

experiments:
  inflation: &ode
    title: Ensemble size, inflation and noise
    description: >-
      The paper's filter runs on its first example. DMD and KalmanDMD have none of the filter's
      settings, so they run once at each noise level.
    system: slow_manifold
    parameters: {mu: -0.01, lam: -0.5, initial: [1.5, -1], dt: 1, t_end: 200}
    fit_until: 100
    seeds: 40
    noise: [0.1, 0.02]
    vary:
      - {setting: ensemble_size, values: [60, 20]}
      - {setting: inflation, values: [1, 1.02, 1.04, 1.06, 1.1]}
    methods:
      dmd: {estimator: ExactDMD, label: DMD, settings: {rank: 3}}
      enkf:
        estimator: EnKFDMD
        label: EnKF-DMD
        known_noise: true
        settings: {rank: 3, ensemble_size: 60, prior_std: [0.03, 0.3, 0.01], max_delay: 10}
      kalman: {estimator: KalmanDMD, settings: {rank: 3}}

  random_walk:
    <<: *ode
    title: The random walk and noise
    description: >-
      The same filter has no inflation here, but all of its state takes random steps of the size
      process_std.
    vary:
      - {setting: process_std, values: [0.0001, 0.001, 0.003, 0.01, 0.03]}
