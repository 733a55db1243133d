# What the paper claims, and how each claim is checked. docs/configuration.md gives the keys.
#
# The interval is the 95% confidence interval for the median score over the seeds. It comes from the
# sign test, and needs six seeds. A row may have its own partly_factor.
#
# paper alone        Reproduced if that number lies within the middle 90% of our scores, give or take
#                    rounding. Partly, if within their whole range, give or take three times that.
# paper, of a count  Reproduced if some seed gives it, within the middle 90%. Partly, if any does.
# at_most, at_least  Reproduced if the whole interval meets the limit. Partly, if the median meets it
#                    or misses it by less than partly_factor.
# lower_than         Reproduced if the interval of the ratio to the rival is least_gain below one, and
#                    ours is lower for win_share of the seeds. Partly, if that interval is below one.
#
# Tables 1 and 2 take the paper's numbers from these rows. Their CSV files keep six digits, while the
# page and the TeX files round each median to the first digit of its standard error.
verdicts: {partly_factor: 2, win_share: 0.75, least_gain: 0.05, rounding: 5.0e-5}

# Each counts once on the page, whose opening sentences name it by its topic. A note says how we
# read it; verdicts come from the scores alone.
statements:
  table_1_clean:
    topic: Table 1 without noise
    text: Without noise, DMD finds the eigenvalues of Table 1
    note: The table prints the second true eigenvalue, exp(−0.02) = 0.9802, as 0.9801.
  table_1_noisy:
    topic: DMD's noisy eigenvalues
    text: With noise, DMD finds the biased eigenvalues of Table 1
    note: &inferred >-
      We inferred the start and the reading of the RMSE from DMD's five figures in Tables 1 and 2.
      So this says that some start explains all five, and it is no independent test of each.
  table_1_filter:
    topic: the filter's eigenvalues in Table 1
    text: EnKF-DMD finds the eigenvalues of Table 1
    note: The paper gives no settings. Ours are tuned for the least error, and not to match the table.
  better_eigenvalues:
    topic: the filter's lead over DMD in eigenvalues
    text: EnKF-DMD's eigenvalues are more accurate than DMD's
  table_2_dmd:
    topic: DMD's errors in Table 2
    text: DMD has the errors of Table 2
    note: *inferred
  table_2_filter:
    topic: the filter's errors in Table 2
    text: EnKF-DMD has the errors of Table 2
    note: >-
      The rule is the same as for DMD, and so is the reading of the RMSE, which is per entry. A
      reconstruction may use the running or the final estimate. The filter has Q = 0, as the paper
      says; our own checks below try Q > 0.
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
    note: &floor >-
      The floor is the error of least squares that is given the true eigenvalues. A method recovers
      the modes if its error is within 1.5 times the floor, and otherwise it misses them.
  modes_recovered:
    topic: the recovery of the Fourier modes
    text: EnKF-DMD recovers the spatial modes under noise
    note: *floor
  better_modes:
    topic: the gain in the Fourier modes
    text: EnKF-DMD's spatial modes are better than compressed DMD's
    note: With singular vectors, compressed DMD is already so near the floor that little can be gained.
  cos_t_trajectory:
    topic: the trajectory for cos t
    text: With growth rate cos t, EnKF-DMD's trajectory is closer to the truth than the data
    note: The paper gives no start, and no figure from which to infer one, so we try two.
  cos_t_eigenvalues:
    topic: the eigenvalues for cos t
    text: With growth rate cos t, EnKF-DMD follows the Koopman eigenvalues
  cos_third_trajectory:
    topic: the trajectory for cos(t/3)
    text: With growth rate cos(t/3), EnKF-DMD's trajectory is closer to the truth than the data
    note: >-
      The paper gives neither a start nor settings. The signal grows twentyfold while the noise stays
      the same, so a filter that lags does worse from a larger start. We try two starts and three settings.
  cos_third_eigenvalues:
    topic: the reported failure for cos(t/3)
    text: With growth rate cos(t/3), EnKF-DMD's Koopman eigenvalues keep a steady error
    note: The paper gives no settings. Our own checks below include a retuned filter.
  edmd_fails:
    topic: extended DMD's failure
    text: Extended DMD cannot predict the Allen–Cahn solution from noisy data
    note: For either method, we call a forecast a prediction if its relative error is at most 0.25.
  beats_edmd:
    topic: the lead over extended DMD
    text: EnKF-DMD predicts the Allen–Cahn solution better than extended DMD
  six_delays:
    topic: the choice of six delays
    text: The adaptive rule chooses six delays for the Allen–Cahn data
    note: >-
      The rule sees the snapshots up to t = 2. Its choice changes with the noise that is drawn, and the
      paper reports one draw. It gives no threshold, and we take 0.05.
  field_predicted:
    topic: the Allen–Cahn prediction for μ = 1
    text: EnKF-DMD predicts the Allen–Cahn solution for μ = 1
    note: >-
      The paper's snapshots end at t = 2, so a prediction sees no later ones. A filter that is still
      fed data predicts nothing, and is among our own checks below.
  varying_field_predicted:
    topic: the Allen–Cahn prediction for μ = sin t
    text: EnKF-DMD predicts the Allen–Cahn solution for μ = sin t
    note: The prediction sees no data after t = 2.
  theorem_1:
    topic: the first theorem
    text: For a constant system, the mean misfit stays bounded, and is less with less noise
    note: >-
      The theorem gives an upper bound with unknown constants, which allows the misfit to rise for a
      while. We check that it peaks in the record's first half, and that it follows the bound's terms.
  theorem_2:
    topic: the second theorem
    text: For a drifting system, the mean misfit stays bounded, and is less with less drift
    note: >-
      We check the same as for the first theorem, in the median over the seeds. At the fastest drift
      the filter loses track in some runs, which the long bar in the figure shows. The theorem does
      not cover those, as it assumes that the snapshots are linear in the filter's state.

# The scorecard: a row for each reading of a statement. Rows with `ours` are checks that the paper
# does not make, and are counted apart.
claims:
  - {claim: "Table 1: eigenvalue 1 by noise-free DMD", statement: table_1_clean,
     case: for the first eigenvalue,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 0, paper: 0.99}
  - {claim: "Table 1: eigenvalue 2 by noise-free DMD", statement: table_1_clean,
     case: for the second eigenvalue,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 1, paper: 0.9802}
  - {claim: "Table 1: eigenvalue 3 by noise-free DMD", statement: table_1_clean,
     case: for the third eigenvalue,
     experiment: ode, method: dmd_clean, score: eigenvalue, mode: 2, paper: 0.6065}
  - {claim: "Table 1: eigenvalue 1 by noisy DMD", statement: table_1_noisy,
     case: for the first eigenvalue,
     experiment: ode, method: dmd, score: eigenvalue, mode: 0, paper: 0.9829}
  - {claim: "Table 1: eigenvalue 2 by noisy DMD", statement: table_1_noisy,
     case: for the second eigenvalue,
     experiment: ode, method: dmd, score: eigenvalue, mode: 1, paper: 0.7821}
  - {claim: "Table 1: eigenvalue 3 by noisy DMD", statement: table_1_noisy,
     case: for the third eigenvalue,
     experiment: ode, method: dmd, score: eigenvalue, mode: 2, paper: 0.5549}
  - {claim: "Table 1: eigenvalue 1 by EnKF-DMD", statement: table_1_filter,
     case: for the first eigenvalue,
     experiment: ode, method: enkf, score: eigenvalue, mode: 0, paper: 0.9825}
  - {claim: "Table 1: eigenvalue 2 by EnKF-DMD", statement: table_1_filter,
     case: for the second eigenvalue,
     experiment: ode, method: enkf, score: eigenvalue, mode: 1, paper: 0.9584}
  - {claim: "Table 1: eigenvalue 3 by EnKF-DMD", statement: table_1_filter,
     case: for the third eigenvalue,
     experiment: ode, method: enkf, score: eigenvalue, mode: 2, paper: 0.6164}
  - {claim: "EnKF-DMD has better eigenvalues than noisy DMD", statement: better_eigenvalues,
     experiment: ode, method: enkf, score: eigenvalue_error, lower_than: {method: dmd}}
  - {claim: "Table 2: DMD reconstruction", statement: table_2_dmd,
     case: for the reconstruction,
     experiment: ode, method: dmd, score: reconstruction_rmse_per_entry, paper: 0.1522}
  - {claim: "Table 2: DMD prediction", statement: table_2_dmd,
     case: for the prediction,
     experiment: ode, method: dmd, score: prediction_rmse_per_entry, paper: 0.121}
  - {claim: "Table 2: EnKF-DMD running reconstruction", statement: table_2_filter,
     case: for the running reconstruction,
     experiment: ode, method: enkf, score: running_rmse_per_entry, paper: 0.0355}
  - {claim: "Table 2: EnKF-DMD final reconstruction", statement: table_2_filter,
     case: for the final reconstruction,
     experiment: ode, method: enkf, score: reconstruction_rmse_per_entry, paper: 0.0355}
  - {claim: "Table 2: EnKF-DMD prediction", statement: table_2_filter,
     case: for the prediction,
     experiment: ode, method: enkf, score: prediction_rmse_per_entry, paper: 0.0668}
  - {claim: "Table 2 with Q > 0: running reconstruction",
     experiment: ode, method: enkf_walk, score: running_rmse_per_entry, paper: 0.0355, ours: true}
  - {claim: "Table 2 with Q > 0: prediction",
     experiment: ode, method: enkf_walk, score: prediction_rmse_per_entry, paper: 0.0668, ours: true}
  - {claim: "EnKF-DMD's running reconstruction beats noisy DMD's", statement: better_trajectories,
     case: for the running reconstruction,
     experiment: ode, method: enkf, score: running_rmse,
     lower_than: {method: dmd, score: reconstruction_rmse}}
  - {claim: "EnKF-DMD's final reconstruction beats noisy DMD's", statement: better_trajectories,
     case: for the final reconstruction,
     experiment: ode, method: enkf, score: reconstruction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's prediction beats noisy DMD's", statement: better_trajectories,
     case: for the prediction,
     experiment: ode, method: enkf, score: prediction_rmse, lower_than: {method: dmd}}
  - {claim: "EnKF-DMD's posterior describes its error (in reported standard deviations)",
     statement: posterior,
     experiment: ode, method: enkf, score: error_in_stds, at_most: 2}
  - {claim: "With Q > 0, EnKF-DMD still has better eigenvalues than noisy DMD",
     experiment: ode, method: enkf_walk, score: eigenvalue_error,
     lower_than: {method: dmd}, ours: true}
  - {claim: "KalmanDMD's reconstruction beats EnKF-DMD's final one",
     experiment: ode, method: kalman, score: reconstruction_rmse,
     lower_than: {method: enkf}, ours: true}
  - {claim: "KalmanDMD predicts with no more error than Table 2 has for EnKF-DMD",
     experiment: ode, method: kalman, score: prediction_rmse_per_entry,
     paper: 0.0668, at_most: 0.0668, ours: true}
  - {claim: "KalmanDMD's error bars describe its error (in reported standard deviations)",
     experiment: ode, method: kalman, score: error_in_stds, at_most: 2, ours: true}
  - {claim: "EnKF-DMD has better rates than compressed DMD, SVD", statement: better_rates,
     case: with singular vectors,
     experiment: fourier, method: enkf_svd, score: rate_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), SVD",
     case: with singular vectors,
     statement: rates_deviate,
     experiment: fourier, method: enkf_svd, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes (error over the floor), SVD", statement: modes_missed,
     case: with singular vectors,
     experiment: fourier, method: cdmd_svd, score: mode_error_over_floor,
     level: each, at_least: 1.5, partly_factor: 1}
  - {claim: "EnKF-DMD recovers the modes (error over the floor), SVD", statement: modes_recovered,
     case: with singular vectors,
     experiment: fourier, method: enkf_svd, score: mode_error_over_floor,
     level: each, at_most: 1.5, partly_factor: 1}
  - {claim: "EnKF-DMD has better modes than compressed DMD, SVD", statement: better_modes,
     case: with singular vectors,
     experiment: fourier, method: enkf_svd, score: mode_error,
     level: each, lower_than: {method: cdmd_svd}}
  - {claim: "EnKF-DMD has better rates than compressed DMD, Gaussian", statement: better_rates,
     case: with random projections,
     experiment: fourier, method: enkf_gaussian, score: rate_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "EnKF-DMD's rates still deviate from the truth (in units of the bound), Gaussian",
     case: with random projections,
     statement: rates_deviate,
     experiment: fourier, method: enkf_gaussian, score: error_over_bound, level: each, at_least: 2}
  - {claim: "Compressed DMD misses the modes (error over the floor), Gaussian", statement: modes_missed,
     case: with random projections,
     experiment: fourier, method: cdmd_gaussian, score: mode_error_over_floor,
     level: each, at_least: 1.5, partly_factor: 1}
  - {claim: "EnKF-DMD recovers the modes (error over the floor), Gaussian", statement: modes_recovered,
     case: with random projections,
     experiment: fourier, method: enkf_gaussian, score: mode_error_over_floor,
     level: each, at_most: 1.5, partly_factor: 1}
  - {claim: "EnKF-DMD has better modes than compressed DMD, Gaussian", statement: better_modes,
     case: with random projections,
     experiment: fourier, method: enkf_gaussian, score: mode_error,
     level: each, lower_than: {method: cdmd_gaussian}}
  - {claim: "KalmanDMD has better rates than EnKF-DMD with SVD",
     experiment: fourier, method: kalman, score: rate_error,
     level: each, lower_than: {method: enkf_svd}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay 4",
     case: with 4 delays,
     statement: cos_t_trajectory, experiment: cos_t, method: enkf,
     score: tracking_error, level: each, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay 4",
     case: with 4 delays,
     statement: cos_t_eigenvalues, experiment: cos_t, method: enkf,
     score: koopman_error, level: each, at_most: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     case: with the delay rule,
     statement: cos_t_trajectory, experiment: cos_t, method: enkf_rule,
     score: tracking_error, level: each, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues fit the truth, delay by the rule",
     case: with the delay rule,
     statement: cos_t_eigenvalues, experiment: cos_t, method: enkf_rule,
     score: koopman_error, level: each, at_most: 0.1}
  - {claim: "KalmanDMD's running Koopman eigenvalues beat EnKF-DMD's at delay 4",
     experiment: cos_t, method: kalman,
     score: filtered_koopman_error, level: each, lower_than: {method: enkf}, ours: true}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, settings of cos t",
     case: with the settings of cos t,
     statement: cos_third_trajectory, experiment: cos_t_third, method: enkf_shared,
     score: tracking_error, level: each, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, settings of cos t",
     case: with the settings of cos t,
     statement: cos_third_eigenvalues, experiment: cos_t_third, method: enkf_shared,
     score: koopman_error, level: each, at_least: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, delay by the rule",
     case: with the delay rule,
     statement: cos_third_trajectory, experiment: cos_t_third, method: enkf_rule,
     score: tracking_error, level: each, lower_than: {method: data}}
  - {claim: "EnKF-DMD's Koopman eigenvalues keep a steady error, delay by the rule",
     case: with the delay rule,
     statement: cos_third_eigenvalues, experiment: cos_t_third, method: enkf_rule,
     score: koopman_error, level: each, at_least: 0.1}
  - {claim: "EnKF-DMD's trajectory is closer to the truth than the data are, retuned",
     case: with retuned settings,
     statement: cos_third_trajectory, experiment: cos_t_third, method: enkf,
     score: tracking_error, level: each, lower_than: {method: data}}
  - {claim: "Retuned, EnKF-DMD's Koopman eigenvalues fit the truth",
     experiment: cos_t_third, method: enkf,
     score: koopman_error, level: each, at_most: 0.1, ours: true}
  - {claim: "KalmanDMD's running Koopman eigenvalues beat the retuned EnKF-DMD's",
     experiment: cos_t_third, method: kalman,
     score: filtered_koopman_error, level: each, lower_than: {method: enkf}, ours: true}
  - {claim: "EDMD's forecast from noisy data fails", statement: edmd_fails,
     experiment: allen_cahn, method: edmd_forecast, score: fitted_error,
     at_least: 0.25, partly_factor: 1}
  - {claim: "EnKF-DMD's open-loop forecast beats EDMD's", statement: beats_edmd,
     case: with the settings for tracking,
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error,
     lower_than: {method: edmd_forecast}}
  - {claim: "EnKF-DMD's retuned forecast beats EDMD's", statement: beats_edmd,
     case: with retuned settings,
     experiment: allen_cahn, method: enkf_retuned, score: fitted_error,
     lower_than: {method: edmd_forecast}}
  - {claim: "The adaptive rule chooses 6 delays", statement: six_delays,
     experiment: allen_cahn, method: enkf_forecast, score: rule_delay, paper: 6}
  - {claim: "EnKF-DMD predicts the solution: open-loop forecast", statement: field_predicted,
     case: with the settings for tracking,
     experiment: allen_cahn, method: enkf_forecast, score: fitted_error,
     at_most: 0.25, partly_factor: 1}
  - {claim: "EnKF-DMD predicts the solution: retuned forecast", statement: field_predicted,
     case: with retuned settings,
     experiment: allen_cahn, method: enkf_retuned, score: fitted_error,
     at_most: 0.25, partly_factor: 1}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     experiment: allen_cahn, method: enkf, score: tracking_error, at_most: 0.08, ours: true}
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
     case: with the settings for tracking,
     statement: varying_field_predicted,
     experiment: allen_cahn_sin, method: enkf_forecast, score: fitted_error,
     at_most: 0.25, partly_factor: 1}
  - {claim: "EnKF-DMD predicts the solution: retuned forecast", statement: varying_field_predicted,
     case: with retuned settings,
     experiment: allen_cahn_sin, method: enkf_retuned, score: fitted_error,
     at_most: 0.25, partly_factor: 1}
  - {claim: "EnKF-DMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error, at_most: 0.25, ours: true}
  - {claim: "EnKF-DMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: enkf, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "KalmanDMD follows the solution: tracking, still fed data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error, at_most: 0.2, ours: true}
  - {claim: "KalmanDMD's tracking beats a truncated SVD of the data",
     experiment: allen_cahn_sin, method: kalman, score: tracking_error,
     lower_than: {method: svd}, ours: true}
  - {claim: "With the sign as printed, EnKF-DMD predicts the solution: open-loop forecast",
     experiment: allen_cahn_printed, method: enkf_forecast, score: fitted_error,
     at_most: 0.25, ours: true}
  - {claim: "Theorem 1: the mean misfit stays bounded (later peak over earlier peak)",
     case: for the later peak of the misfit over the earlier one,
     statement: theorem_1, experiment: theorem_noise, method: enkf, score: misfit_growth,
     level: each, at_most: 1, partly_factor: 1}
  - {claim: "Theorem 1: less noise, less misfit (lowest against middle)", statement: theorem_1,
     case: for the lowest noise against the middle one,
     experiment: theorem_noise, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 1: less noise, less misfit (middle against highest)", statement: theorem_1,
     case: for the middle noise against the highest,
     experiment: theorem_noise, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
  - {claim: "Theorem 2: the mean misfit stays bounded (later peak over earlier peak)",
     case: for the later peak of the misfit over the earlier one,
     statement: theorem_2, experiment: theorem_drift, method: enkf, score: misfit_growth,
     level: each, at_most: 1, partly_factor: 1}
  - {claim: "Theorem 2: less drift, less misfit (lowest against middle)", statement: theorem_2,
     case: for the slowest drift against the middle one,
     experiment: theorem_drift, method: enkf, score: final_misfit, lower_than: {level: 1}}
  - {claim: "Theorem 2: less drift, less misfit (middle against highest)", statement: theorem_2,
     case: for the middle drift against the fastest,
     experiment: theorem_drift, method: enkf, score: final_misfit,
     level: 1, lower_than: {level: 2}}
