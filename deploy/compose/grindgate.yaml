# Three simulated grinders. Replace the sources with your own; config/ has examples.
version: 1
gateway: { id: cell-7, data_dir: /var/lib/grindgate }
http:
  # Every address of the container. compose.yaml publishes the port on the host's loopback only.
  listen: "0.0.0.0:9470"
  # The name that Prometheus uses. With no list, any web site could read the page through a browser.
  hosts: [grindgate]
mqtt:
  url: ${MQTT_URL:-mqtt://127.0.0.1:1883}
  sparkplug: { group: bearings }

sources:
  grinder-1: { driver: mock, seed: 1 }
  grinder-2: { driver: mock, seed: 2, grinder: { dress_every: 9 } } # dressed too late
  grinder-3: { driver: mock, seed: 3, grinder: { air_gap_um: 90 } } # grinds more air

machines:
  bore-1:
    signals:
      power: { source: grinder-1, address: power }
      stage: { source: grinder-1, address: stage }
      feed: { source: grinder-1, address: feed }
    recipes: &recipes
      default:
        work_rpm: 250
        stages:
          - { stage: roughing, feed_mm_s: 0.040, stock_mm: 0.315 }
          - { stage: semi_finishing, feed_mm_s: 0.020, stock_mm: 0.040 }
          - { stage: finishing, feed_mm_s: 0.005, stock_mm: 0.010 }
          - { stage: spark_out, dwell_s: 1.8 }
        dress: { tau_limit_s: 0.92 }
        feed_override: { power_band_kw: [1.0, 1.2], min_pct: 50, max_pct: 150 }
        residual_limit_um: 1.5
  bore-2:
    signals:
      power: { source: grinder-2, address: power }
      stage: { source: grinder-2, address: stage }
      feed: { source: grinder-2, address: feed }
    recipes: *recipes
  bore-3:
    signals:
      power: { source: grinder-3, address: power }
      stage: { source: grinder-3, address: stage }
      feed: { source: grinder-3, address: feed }
    recipes: *recipes
