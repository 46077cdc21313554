# The demo's grinders. The command adds the `speed` anchor, `gateway`, `http` and `mqtt`.
version: 1
sources:
  grinder-1: { driver: mock, rate_hz: 200, speed: *speed, seed: 1 }
  grinder-2: { driver: mock, rate_hz: 200, speed: *speed, seed: 2 }
  grinder-3:
    driver: mock
    rate_hz: 100
    speed: *speed
    seed: 3
    grinder:
      process: { kind: surface, stroke_s: 1.5, contact_pct: 70 }
      stages:
        - { stage: roughing, feed_mm_s: 0.008, stock_mm: 0.24 }
        - { stage: finishing, feed_mm_s: 0.002, stock_mm: 0.018 }
        - { stage: spark_out, dwell_s: 12 }
      tau_s: [2.2]
      ks_per_tau: 90
      wear: { dulling_pct: 55, life_parts: 5 }
      dress_every: 6
      air_gap_um: 18
      runout_um: 3
      idle_kw: 0.8
      drag_kw: 0.05
      drag_rise_s: 0.03
      lead_in_s: 6
      idle_s: 6
  grinder-4:
    driver: mock
    rate_hz: 100
    speed: *speed
    seed: 4
    grinder:
      plunges: [{ width: 1 }, { width: 0.6 }, { width: 1.5 }]
      stages:
        - { stage: roughing, feed_mm_s: 0.030, stock_mm: 0.27 }
        - { stage: finishing, feed_mm_s: 0.006, stock_mm: 0.02 }
        - { stage: spark_out, dwell_s: 3.5 }
      work_rpm: 400
      tau_s: [0.6]
      ks_per_tau: 110
      tau_scatter_pct: 1.5
      wear: { dulling_pct: 55, life_parts: 7, shape: 1.3 }
      dress_every: 8
      dress_first: true
      mishaps: [{ part: 11, kind: hard_spot }]
      idle_kw: 2.2
      drag_kw: 0.3
      lead_in_s: 10
      idle_s: 8
      dressing_s: 8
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
  # These two are told nothing of their cycles: the gateway learns them.
  flat-1:
    signals:
      power: { source: grinder-3, address: power }
      stage: { source: grinder-3, address: stage }
      feed: { source: grinder-3, address: feed }
    recipes:
      default: { residual_limit_um: 1 }
  shaft-1:
    signals:
      power: { source: grinder-4, address: power }
      stage: { source: grinder-4, address: stage }
      feed: { source: grinder-4, address: feed }
    recipes:
      default: { residual_limit_um: 1.5 }
