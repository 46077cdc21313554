//! OPC UA driver.
