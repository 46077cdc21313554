//! MQTT JSON, Sparkplug B and Prometheus.
