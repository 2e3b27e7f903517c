"""The water's spatial covariance: the fit through the sonar's blur, and the paper's estimator."""
