//! Modbus TCP and RTU driver.
