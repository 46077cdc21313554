//! The drivers in this build: one cargo feature and one line each.

use grindgate_driver::Registry;

/// The built-in drivers. Registering another under the same name replaces one.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    registry.register::<grindgate_driver_mock::Config>();
    #[cfg(feature = "daq")]
    registry.register::<grindgate_driver_daq::Config>();
    #[cfg(feature = "ethernet-ip")]
    registry.register::<grindgate_driver_ethernet_ip::Config>();
    #[cfg(feature = "modbus")]
    registry.register::<grindgate_driver_modbus::Config>();
    #[cfg(feature = "mqtt")]
    registry.register::<grindgate_driver_mqtt::Config>();
    #[cfg(feature = "opcua")]
    registry.register::<grindgate_driver_opcua::Config>();
    #[cfg(feature = "replay")]
    registry.register::<grindgate_driver_replay::Config>();
    #[cfg(feature = "s7")]
    registry.register::<grindgate_driver_s7::Config>();
    #[cfg(feature = "stream")]
    registry.register::<grindgate_driver_stream::Config>();
    registry
}
