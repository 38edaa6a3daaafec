# docs/operations.md says what to do about each.
groups:
  - name: pulsewise
    rules:
      - alert: PulsewiseDown
        expr: up{job="pulsewise"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Pulsewise does not answer"}
      - alert: PulsewiseFeedSilent
        expr: time() - pulsewise_last_pulse_timestamp_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No pulse has come for over a minute"}
      - alert: PulsewisePulsesLost
        expr: sum without (cause) (rate(pulsewise_pulses_lost_total[5m])) > 0.001 * rate(pulsewise_pulses_total[5m])
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Over 0.1% of the pulses are lost"}
      - alert: PulsewiseResultsShed
        expr: increase(pulsewise_messages_lost_total{stage=~"quality|archive"}[5m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Rays or sweeps are shed between stages"}
      - alert: PulsewiseLatencyHigh
        expr: histogram_quantile(0.99, rate(pulsewise_latency_seconds_bucket{stage="integrate"}[5m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Moments come over half a second late"}
      - alert: PulsewiseStageRestarting
        expr: increase(pulsewise_stage_restarts_total[10m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "A stage has been restarted"}
      - alert: PulsewiseWritesFailing
        expr: increase(pulsewise_write_errors_total[10m]) > 0 or increase(pulsewise_spool_errors_total[10m]) > 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Sweep files cannot be written"}
      - alert: PulsewiseNoiseDrifting
        expr: abs(avg_over_time(pulsewise_noise_dbm[10m]) - quantile_over_time(0.5, pulsewise_noise_dbm[1d])) > 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Receiver noise is over 1 dB from its median of the day"}
