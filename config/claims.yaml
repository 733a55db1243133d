# What the paper claims, and how each claim is checked. docs/configuration.md gives the rules.
verdicts: {partly_factor: 2, win_share: 0.75, least_gain: 0.05, rounding: 5.0e-5}

# Each counts once on the page, whose opening sentences name it by its topic. A note says how we
# read it; verdicts come from the scores alone.
statements:
  table_1_clean:
    topic: Table 1 without noise
    text: Without noise, DMD finds the eigenvalues of Table 1
  table_1_truth:
    topic: Table 1's true values
    text: The second true eigenvalue is 0.9801, as Table 1 prints it
    note: The closed form is exp(−0.02).
  table_1_noisy:
    topic: DMD's noisy eigenvalues
    text: With noise, DMD finds the biased eigenvalues of Table 1
  table_1_filter:
    topic: the filter's eigenvalues in Table 1
    text: EnKF-DMD finds the eigenvalues of Table 1
  better_eigenvalues:
    topic: the filter's lead over DMD in eigenvalues
    text: EnKF-DMD's eigenvalues are more accurate than DMD's
  table_2_dmd:
    topic: DMD's errors in Table 2
    text: DMD has the errors of Table 2
    note: >-
      The printed formula takes the norm of a whole snapshot. We also read it per entry, which
      divides by √3.
  table_2_filter:
    topic: the filter's errors in Table 2
    text: EnKF-DMD has errors as small as those of Table 2
    note: >-
      The paper keeps the filter's state constant between snapshots (Q = 0). We also let it take a
      random walk (Q > 0). A reconstruction may use the running or the final estimate.
  better_trajectories:
    topic: the filter's better predictions of the ODE
    text: EnKF-DMD reconstructs and predicts the solution better than DMD
  posterior:
    topic: the filter's error bars
    text: EnKF-DMD's ensemble describes the uncertainty of its estimate
  better_rates:
    topic: the better Fourier eigenvalues
    text: EnKF-DMD finds the Fourier system's eigenvalues better than compressed DMD
    note: >-
      The paper does not say how it compresses, so we try singular vectors (SVD) and random
      projections (Gaussian), at both of its noise levels.
  rates_deviate:
    topic: the error left in the Fourier eigenvalues
    text: EnKF-DMD's eigenvalues of the Fourier system still deviate from the truth
    note: We measure the error in units of the Cramér–Rao bound, the least that statistics allows.
  modes_missed:
    topic: DMD's loss of the Fourier modes
    text: Compressed DMD misses the spatial modes under noise
  modes_recovered:
    topic: the recovery of the Fourier modes
    text: EnKF-DMD recovers the spatial modes under noise
  better_modes:
    topic: the gain in the Fourier modes
    text: EnKF-DMD's spatial modes are better than compressed DMD's
  cos_t_trajectory:
    topic: the trajectory for cos t
    text: With growth rate cos t, EnKF-DMD's trajectory is closer to the truth than the data
  cos_t_eigenvalues:
    topic: the eigenvalues for cos t
    text: With growth rate cos t, EnKF-DMD follows the Koopman eigenvalues
  cos_third_trajectory:
    topic: the trajectory for cos(t/3)
    text: With growth rate cos(t/3), EnKF-DMD's trajectory is closer to the truth than the data
  cos_third_eigenvalues:
    topic: the reported failure for cos(t/3)
    text: With growth rate cos(t/3), EnKF-DMD's Koopman eigenvalues keep a steady error
    note: The paper gives no settings. Our own checks below include a retuned filter.
  edmd_fails:
    topic: extended DMD's failure
    text: Extended DMD cannot predict the Allen–Cahn solution from noisy data
  beats_edmd:
    topic: the lead over extended DMD
    text: EnKF-DMD predicts the Allen–Cahn solution better than extended DMD
  six_delays:
    topic: the choice of six delays
    text: The adaptive rule chooses six delays for the Allen–Cahn data
  field_predicted:
    topic: the Allen–Cahn prediction for μ = 1
    text: EnKF-DMD predicts the Allen–Cahn solution for μ = 1
    note: >-
      A forecast sees no data after t = 2. The paper's figure may instead show a filter that is
      still fed data, so we check that too.
  varying_field_predicted:
    topic: the Allen–Cahn prediction for μ = sin t
    text: EnKF-DMD predicts the Allen–Cahn solution for μ = sin t
    note: We check a forecast from t = 2, and a filter that is still fed data.
  theorem_1:
    topic: the first theorem's trends
    text: For a constant system, the mean misfit falls with the record's length and with the noise
    note: The theorem's constants are not given, so we check the trends of its bound.
  theorem_2:
    topic: the second theorem's trends
    text: For a drifting system, the mean misfit stays bounded and falls with the drift
    note: The theorem assumes a linear observation, and the filter's is not linear.

# The scorecard: a row for each reading of a statement. Rows with `ours` are checks that the paper
# does not make, and are counted apart.
claims:
  - {claim: "Table 1: eigenvalue 1 by noise-free DMD", statement: table_1_clean,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 0, paper: 0.99}
  - {claim: "Table 1: eigenvalue 2 by noise-free DMD", statement: table_1_clean,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 1, paper: 0.9802}
  - {claim: "Table 1: eigenvalue 3 by noise-free DMD", statement: table_1_clean,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 2, paper: 0.6065}
  - {claim: "Table 1: eigenvalue 1 by noisy DMD", statement: table_1_noisy,
     experiment: ode, method: dmd, score: eigenvalue, mode: 0, paper: 0.9829}
  - {claim: "Table 1: eigenvalue 2 by noisy DMD", statement: table_1_noisy,
     experiment: ode, method: dmd, score: eigenvalue, mode: 1, paper: 0.7821}
  - {claim: "Table 1: eigenvalue 3 by noisy DMD", statement: table_1_noisy,
     experiment: ode, method: dmd, score: eigenvalue, mode: 2, paper: 0.5549}
  - {claim: "Table 1: eigenvalue 1 by EnKF-DMD", statement: table_1_filter,
     experiment: ode, method: enkf, score: eigenvalue, mode: 0, paper: 0.9825}
  - {claim: "Table 1: eigenvalue 2 by EnKF-DMD", statement: table_1_filter,
     experiment: ode, method: enkf, score: eigenvalue, mode: 1, paper: 0.9584}
  - {claim: "Table 1: eigenvalue 3 by EnKF-DMD", statement: table_1_filter,
     experiment: ode, method: enkf, score: eigenvalue, mode: 2, paper: 0.6164}
  - {claim: "Table 1: true eigenvalue 2 as printed, against noise-free DMD",
     statement: table_1_truth,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 1, paper: 0.9801}
  - {claim: "EnKF-DMD has better eigenvalues than noisy DMD", statement: better_eigenvalues,
     experiment: ode, method: enkf, score: eigenvalue_error, lower_than: {method: dmd}}
  - {claim: "Table 2: DMD reconstruction, printed formula", statement: table_2_dmd,
     experiment: ode, method: dmd, score: reconstruction_rmse, paper: 0.1522}
  - {claim: "Table 2: DMD prediction, printed formula", statement: table_2_dmd,
     experiment: ode, method: dmd, score: prediction_rmse, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q = 0, printed formula",
     statement: table_2_filter,
     experiment: ode, method: enkf, score: running_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, Q = 0, printed formula",
     statement: table_2_filter,
     experiment: ode, method: enkf, score: reconstruction_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q = 0, printed formula", statement: table_2_filter,
     experiment: ode, method: enkf, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q > 0, printed formula",
     statement: table_2_filter,
     experiment: ode, method: enkf_walk, score: running_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q > 0, printed formula", statement: table_2_filter,
     experiment: ode, method: enkf_walk, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: DMD reconstruction, per entry", statement: table_2_dmd,
     experiment: ode, method: dmd, score: reconstruction_rmse_per_entry, paper: 0.1522}
  - {claim: "Table 2: DMD prediction, per entry", statement: table_2_dmd,
     experiment: ode, method: dmd, score: prediction_rmse_per_entry, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q = 0, per entry", statement: table_2_filter,
     experiment: ode, method: enkf, score: running_rmse_per_entry, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, Q = 0, per entry", statement: table_2_filter,
     experiment: ode, method: enkf, score: reconstruction_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q = 0, per entry", statement: table_2_filter,
     experiment: ode, method: enkf, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q > 0, per entry", statement: table_2_filter,
     experiment: ode, method: enkf_walk, score: running_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q > 0, per entry", statement: table_2_filter,
     experiment: ode, method: enkf_walk, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668}
  - {claim: "EnKF-DMD's running reconstruction beats noisy DMD's", statement: better_trajectories,
     experiment: ode, method: enkf, score: running_rmse,
     lower_than: {method: dmd, score: reconstruction_rmse}}
  - {claim: "EnKF-DMD's final reconstruction beats noisy DMD's", statement: better_trajectories,
     experiment: ode, method: enkf, score: reconstruction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's prediction beats noisy DMD's", statement: better_trajectories,
     experiment: ode, method: enkf, score: prediction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's posterior describes its error (in reported standard deviations)",
     statement: posterior,
     experiment: ode, method: enkf, score: error_in_stds, at_most: 2}
  - {claim: "With Q > 0, EnKF-DMD still has better eigenvalues than noisy DMD",
     statement: better_eigenvalues,
     experiment: ode, method: enkf_walk, score: eigenvalue_error, lower_than: {method: dmd}}
  - {claim: "Table 2 by KalmanDMD: reconstruction, printed formula",
     experiment: ode, method: kalman, score: reconstruction_rmse,
     paper: 0.0355, at_most: 0.0355, ours: true}
  - {claim: "Table 2 by KalmanDMD: prediction, printed formula",
     experiment: ode, method: kalman, score: prediction_rmse,
     paper: 0.0668, at_most: 0.0668, ours: true}
  - {claim: "KalmanDMD's error bars describe its error (in reported standard deviations)",
     experiment: ode, method: kalman, score: error_in_stds, at_most: 2, ours: true}
  - {claim: "EnKF-DMD has better rates than compressed DMD, SVD", statement: better_rates,
     experiment: fourier, method: enkf_svd, score: rate_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), SVD",
     statement: rates_deviate,
     experiment: fourier, method: enkf_svd, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes, SVD", statement: modes_missed,
     experiment: fourier, method: cdmd_svd, score: mode_error, level: each, at_least: 0.5}
  - {claim: "EnKF-DMD recovers the modes, SVD", statement: modes_recovered,
     experiment: fourier, method: enkf_svd, score: mode_error, level: each, at_most: 0.25}
  - {claim: "EnKF-DMD has better modes than compressed DMD, SVD", statement: better_modes,
     experiment: fourier, method: enkf_svd, score: mode_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better rates than compressed DMD, Gaussian", statement: better_rates,
     experiment: fourier, method: enkf_gaussian, score: rate_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), Gaussian",
     statement: rates_deviate,
     experiment: fourier, method: enkf_gaussian, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes, Gaussian", statement: modes_missed,
     experiment: fourier, method: cdmd_gaussian, score: mode_error, level: each, at_least: 0.5}
  - {claim: "EnKF-DMD recovers the modes, Gaussian", statement: modes_recovered,
     experiment: fourier, method: enkf_gaussian, score: mode_error, level: each, at_most: 0.25}
  - {claim: "EnKF-DMD has better modes than compressed DMD, Gaussian", statement: better_modes,
     experiment: fourier, method: enkf_gaussian, score: mode_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "KalmanDMD has better rates than EnKF-DMD with SVD",
     experiment: fourier, method: kalman, score: rate_error,
     level: each, lower_than: {method: enkf_svd}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay 4",
     statement: cos_t_trajectory,
     experiment: cos_t, method: enkf, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay 4", statement: cos_t_eigenvalues,
     experiment: cos_t, method: enkf, score: koopman_error, at_most: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     statement: cos_t_trajectory,
     experiment: cos_t, method: enkf_rule, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay by the rule",
     statement: cos_t_eigenvalues,
     experiment: cos_t, method: enkf_rule, score: koopman_error, at_most: 0.1}
  - {claim: "KalmanDMD has better Koopman eigenvalues than EnKF-DMD at delay 4",
     experiment: cos_t, method: kalman, score: koopman_error,
     lower_than: {method: enkf}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, settings of cos t",
     statement: cos_third_trajectory,
     experiment: cos_t_third, method: enkf_shared, score: tracking_error,
     lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, settings of cos t",
     statement: cos_third_eigenvalues,
     experiment: cos_t_third, method: enkf_shared, score: koopman_error, at_least: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     statement: cos_third_trajectory,
     experiment: cos_t_third, method: enkf_rule, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, delay by the rule",
     statement: cos_third_eigenvalues,
     experiment: cos_t_third, method: enkf_rule, score: koopman_error, at_least: 0.1}
  - {claim: "Retuned, EnKF-DMD's Koopman eigenvalues fit the truth",
     experiment: cos_t_third, method: enkf, score: koopman_error, at_most: 0.1, ours: true}
  - {claim: "KalmanDMD has better Koopman eigenvalues than the retuned EnKF-DMD",
     experiment: cos_t_third, method: kalman, score: koopman_error,
     lower_than: {method: enkf}, ours: true}
  - {claim: "EDMD's forecast from noisy data fails", statement: edmd_fails,
     experiment: allen_cahn, method: edmd_forecast, score: fitted_error, at_least: 0.5}
  - {claim: "EnKF-DMD's open-loop forecast beats EDMD's", statement: beats_edmd,
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error,
     lower_than: {method: edmd_forecast}}
  - {claim: "The adaptive rule chooses 6 delays", statement: six_delays,
     experiment: allen_cahn, method: enkf, score: rule_delay, paper: 6}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast", statement: field_predicted,
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error, at_most: 0.08}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data", statement: field_predicted,
     experiment: allen_cahn, method: enkf, score: tracking_error, at_most: 0.08}
  - {claim: "EnKF-DMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn, method: enkf, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "NonlinearDMD foresees saturation, given the data up to t = 3",
     experiment: allen_cahn, method: nonlinear_later, score: prediction_error,
     at_most: 0.25, ours: true}
  - {claim: "NonlinearDMD's band from t = 2 admits that the data cannot tell",
     experiment: allen_cahn, method: nonlinear_forecast, score: prediction_coverage,
     at_least: 0.9, ours: true}
  - {claim: "KalmanDMD follows the solution: tracking, still fed data",
     experiment: allen_cahn, method: kalman, score: tracking_error, at_most: 0.06, ours: true}
  - {claim: "KalmanDMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn, method: kalman, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast",
     statement: varying_field_predicted,
     experiment: allen_cahn_sin, method: enkf_forecast, score: fitted_error, at_most: 0.25}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     statement: varying_field_predicted,
     experiment: allen_cahn_sin, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "EnKF-DMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "KalmanDMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error, at_most: 0.2, ours: true}
  - {claim: "KalmanDMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "With the sign as printed, EnKF-DMD follows the solution", statement: field_predicted,
     experiment: allen_cahn_printed, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "Theorem 1: the mean misfit falls with T (end over a tenth of the way)",
     statement: theorem_1,
     experiment: theorem_noise, method: enkf, score: misfit_decay, level: each, at_most: 0.5}
  - {claim: "Theorem 1: less noise, less misfit (lowest against middle)", statement: theorem_1,
     experiment: theorem_noise, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 1: less noise, less misfit (middle against highest)", statement: theorem_1,
     experiment: theorem_noise, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
  - {claim: "Theorem 2: the mean misfit does not grow with T", statement: theorem_2,
     experiment: theorem_drift, method: enkf, score: misfit_decay,
     level: each, at_most: 1, partly_factor: 1}
  - {claim: "Theorem 2: less drift, less misfit (lowest against middle)", statement: theorem_2,
     experiment: theorem_drift, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 2: less drift, less misfit (middle against highest)", statement: theorem_2,
     experiment: theorem_drift, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
