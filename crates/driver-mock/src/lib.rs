//! A simulated grinder as a driver.
