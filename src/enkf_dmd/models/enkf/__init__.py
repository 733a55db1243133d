"""EnKF-DMD, as the paper gives it. Each of its equations, by number:

====================== =========================================== ==============================
in the paper           what                                        where
====================== =========================================== ==============================
(2.6)                  the sum of modes                            `state.KoopmanState.observe`
(2.7)-(2.9), Alg. 1    exact DMD, shared with the baselines        `core.estimates.dmd.exact_dmd`
(3.1), (3.11), (3.18)  the forecast: no change, or a random step   `filter.forecast`
(3.2), (3.12), (3.16)  the observation of one snapshot             `state.KoopmanState.observe`
(3.5), (3.6)           analysis with perturbed observations        `analysis.enkf_analysis`
(3.7)                  the ensemble's covariances                  `analysis._anomalies`
(3.8), (3.9)           the transform filter's analysis             `analysis.etkf_analysis`
(3.10), (3.17)         the state vector                            `state.KoopmanState.pack`
(3.13), (3.14), (3.19) the window of delayed snapshots             `filter.analyse`
(3.15)                 the first ensemble                          `fit.fit_ensemble`
Algorithm 2            the loop                                    `model.EnsembleModel.assimilate`
section 3.4            the delay rule                              `delay.choose_delay`
====================== =========================================== ==============================

(2.1) to (2.5) and (2.10) to (2.13) define the Koopman operator, and (3.3) and (3.4) the exact
filter; they need no code. Section 4's theorems are checked by the workflow.
`analysis.inflate` is not in the paper, and by default it changes nothing.
"""
