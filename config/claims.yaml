# The scorecard: each number and claim of the paper's experiments. Rows with `ours` are checks that
# the paper does not make, and are counted apart. docs/configuration.md gives the rules.
verdicts: {partly_factor: 2, win_share: 0.75, least_gain: 0.05, rounding: 5.0e-5}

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
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q = 0, printed formula",
     experiment: ode, method: enkf, score: running_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, Q = 0, printed formula",
     experiment: ode, method: enkf, score: reconstruction_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q = 0, printed formula",
     experiment: ode, method: enkf, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q > 0, printed formula",
     experiment: ode, method: enkf_walk, score: running_rmse, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q > 0, printed formula",
     experiment: ode, method: enkf_walk, score: prediction_rmse, paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: DMD reconstruction, per entry",
     experiment: ode, method: dmd, score: reconstruction_rmse_per_entry, paper: 0.1522}
  - {claim: "Table 2: DMD prediction, per entry",
     experiment: ode, method: dmd, score: prediction_rmse_per_entry, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q = 0, per entry",
     experiment: ode, method: enkf, score: running_rmse_per_entry, paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction, Q = 0, per entry",
     experiment: ode, method: enkf, score: reconstruction_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q = 0, per entry",
     experiment: ode, method: enkf, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668}
  - {claim: "Table 2: EnKF-DMD running reconstruction, Q > 0, per entry",
     experiment: ode, method: enkf_walk, score: running_rmse_per_entry,
     paper: 0.0355, at_most: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction, Q > 0, per entry",
     experiment: ode, method: enkf_walk, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668}
  - {claim: "EnKF-DMD's running reconstruction beats noisy DMD's",
     experiment: ode, method: enkf, score: running_rmse,
     lower_than: {method: dmd, score: reconstruction_rmse}}
  - {claim: "EnKF-DMD's final reconstruction beats noisy DMD's",
     experiment: ode, method: enkf, score: reconstruction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's prediction beats noisy DMD's",
     experiment: ode, method: enkf, score: prediction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's posterior describes its error (in reported standard deviations)",
     experiment: ode, method: enkf, score: error_in_stds, at_most: 2}
  - {claim: "With Q > 0, EnKF-DMD still has better eigenvalues than noisy DMD",
     experiment: ode, method: enkf_walk, score: eigenvalue_error, lower_than: {method: dmd}}
  - {claim: "Table 2 by KalmanDMD: reconstruction, printed formula",
     experiment: ode, method: kalman, score: reconstruction_rmse,
     paper: 0.0355, at_most: 0.0355, ours: true}
  - {claim: "Table 2 by KalmanDMD: prediction, printed formula",
     experiment: ode, method: kalman, score: prediction_rmse,
     paper: 0.0668, at_most: 0.0668, ours: true}
  - {claim: "KalmanDMD's error bars describe its error (in reported standard deviations)",
     experiment: ode, method: kalman, score: error_in_stds, at_most: 2, ours: true}
  - {claim: "EnKF-DMD has better rates than compressed DMD, SVD",
     experiment: fourier, method: enkf_svd, score: rate_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), SVD",
     experiment: fourier, method: enkf_svd, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes, SVD",
     experiment: fourier, method: cdmd_svd, score: mode_error, level: each, at_least: 0.5}
  - {claim: "EnKF-DMD recovers the modes, SVD",
     experiment: fourier, method: enkf_svd, score: mode_error, level: each, at_most: 0.25}
  - {claim: "EnKF-DMD has better modes than compressed DMD, SVD",
     experiment: fourier, method: enkf_svd, score: mode_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better rates than compressed DMD, Gaussian",
     experiment: fourier, method: enkf_gaussian, score: rate_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), Gaussian",
     experiment: fourier, method: enkf_gaussian, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes, Gaussian",
     experiment: fourier, method: cdmd_gaussian, score: mode_error, level: each, at_least: 0.5}
  - {claim: "EnKF-DMD recovers the modes, Gaussian",
     experiment: fourier, method: enkf_gaussian, score: mode_error, level: each, at_most: 0.25}
  - {claim: "EnKF-DMD has better modes than compressed DMD, Gaussian",
     experiment: fourier, method: enkf_gaussian, score: mode_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "KalmanDMD has better rates than EnKF-DMD with SVD",
     experiment: fourier, method: kalman, score: rate_error,
     level: each, lower_than: {method: enkf_svd}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay 4",
     experiment: cos_t, method: enkf, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay 4",
     experiment: cos_t, method: enkf, score: koopman_error, at_most: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     experiment: cos_t, method: enkf_rule, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay by the rule",
     experiment: cos_t, method: enkf_rule, score: koopman_error, at_most: 0.1}
  - {claim: "KalmanDMD has better Koopman eigenvalues than EnKF-DMD at delay 4",
     experiment: cos_t, method: kalman, score: koopman_error,
     lower_than: {method: enkf}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, settings of cos t",
     experiment: cos_t_third, method: enkf_shared, score: tracking_error,
     lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, settings of cos t",
     experiment: cos_t_third, method: enkf_shared, score: koopman_error, at_least: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     experiment: cos_t_third, method: enkf_rule, score: tracking_error, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, delay by the rule",
     experiment: cos_t_third, method: enkf_rule, score: koopman_error, at_least: 0.1}
  - {claim: "Retuned, EnKF-DMD's Koopman eigenvalues fit the truth",
     experiment: cos_t_third, method: enkf, score: koopman_error, at_most: 0.1, ours: true}
  - {claim: "KalmanDMD has better Koopman eigenvalues than the retuned EnKF-DMD",
     experiment: cos_t_third, method: kalman, score: koopman_error,
     lower_than: {method: enkf}, ours: true}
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
  - {claim: "EnKF-DMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn, method: enkf, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "KalmanDMD follows the solution: tracking, still fed data",
     experiment: allen_cahn, method: kalman, score: tracking_error, at_most: 0.06, ours: true}
  - {claim: "KalmanDMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn, method: kalman, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast",
     experiment: allen_cahn_sin, method: enkf_forecast, score: fitted_error, at_most: 0.25}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "EnKF-DMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "KalmanDMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error, at_most: 0.2, ours: true}
  - {claim: "KalmanDMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "With the sign as printed, EnKF-DMD follows the solution",
     experiment: allen_cahn_printed, method: enkf, score: tracking_error, at_most: 0.25}
  - {claim: "Theorem 1: the mean misfit falls with T (end over a tenth of the way)",
     experiment: theorem_noise, method: enkf, score: misfit_decay, level: each, at_most: 0.5}
  - {claim: "Theorem 1: less noise, less misfit (lowest against middle)",
     experiment: theorem_noise, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 1: less noise, less misfit (middle against highest)",
     experiment: theorem_noise, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
  - {claim: "Theorem 2: the mean misfit does not grow with T",
     experiment: theorem_drift, method: enkf, score: misfit_decay,
     level: each, at_most: 1, partly_factor: 1}
  - {claim: "Theorem 2: less drift, less misfit (lowest against middle)",
     experiment: theorem_drift, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 2: less drift, less misfit (middle against highest)",
     experiment: theorem_drift, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
