"""Tables, figures and pages, as functions of a fit. Figures use no pyplot, and so no screen."""
