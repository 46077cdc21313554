//! Serial DAQ driver.
