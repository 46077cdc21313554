# The demo's grinders. The command adds the `speed` anchor, `gateway`, `http` and `mqtt`.
version: 1
sources:
  grinder-1: { driver: mock, rate_hz: 200, speed: *speed, seed: 1 }
  grinder-2: { driver: mock, rate_hz: 200, speed: *speed, seed: 2 }
machines:
  bore-1:
    signals:
      power: { source: grinder-1, address: power }
      stage: { source: grinder-1, address: stage }
      feed: { source: grinder-1, address: feed }
    recipes:
      default: &ring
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
      override: { source: grinder-2, address: override }
    recipes:
      default:
        <<: *ring
        # Held to the highest power and the worst residual that the fixed recipe reaches.
        feed_override: { power_band_kw: [1.15, 1.23], air_pct: 150, delay_s: 0.15 }
        residual_limit_um: 1.05
        dress: { tau_limit_s: 0.92, residual_limit_um: 1.5 }
    write_back: { enabled: true, source: grinder-2, override: override, dwell: dwell, heartbeat: heartbeat }
