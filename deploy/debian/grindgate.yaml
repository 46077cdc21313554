# One simulated grinder, so that the service can be tried as it is.
# For real machines, start from an example in /usr/share/doc/grindgate/config/, and keep `data_dir`.
# Put passwords in /etc/grindgate/environment, and name them here as ${NAME}.
version: 1
gateway: { id: trial, data_dir: /var/lib/grindgate }
http: { listen: "127.0.0.1:9470" }
# mqtt: { url: "mqtt://127.0.0.1:1883" }

sources:
  simulated: { driver: mock }

machines:
  simulated-1:
    signals:
      power: { source: simulated, address: power }
      stage: { source: simulated, address: stage }
      feed: { source: simulated, address: feed }
    recipes:
      default:
        work_rpm: 250
        dress: { tau_limit_s: 0.92 }
