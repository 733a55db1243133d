"""What two models or more use: arrays, rates, noise, reduction and the models' protocol."""
