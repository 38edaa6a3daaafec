# For `promtool test rules`. Each fault lasts from minute 60 to minute 90.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pulsewise"}', values: '1x60 0x29 1x90'}
    alert_rule_test:
      - {alertname: PulsewiseDown, eval_time: 55m}
      - alertname: PulsewiseDown
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: critical, job: pulsewise}
            exp_annotations: {summary: "Pulsewise does not answer"}
      - {alertname: PulsewiseDown, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_last_pulse_timestamp_seconds', values: '0+60x60 3600x29 5460+60x90'}
    alert_rule_test:
      - {alertname: PulsewiseFeedSilent, eval_time: 55m}
      - alertname: PulsewiseFeedSilent
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No pulse has come for over a minute"}
      - {alertname: PulsewiseFeedSilent, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_pulses_total', values: '0+60000x181'}
      - {series: 'pulsewise_pulses_lost_total{cause="gap"}', values: '0x60 600+600x29 18000x90'}
    alert_rule_test:
      - {alertname: PulsewisePulsesLost, eval_time: 55m}
      - alertname: PulsewisePulsesLost
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Over 0.1% of the pulses are lost"}
      - {alertname: PulsewisePulsesLost, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_messages_lost_total{stage="archive"}', values: '0x60 5+5x29 150x90'}
    alert_rule_test:
      - {alertname: PulsewiseResultsShed, eval_time: 55m}
      - alertname: PulsewiseResultsShed
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: warning, stage: archive}
            exp_annotations: {summary: "Rays or sweeps are shed between stages"}
      - {alertname: PulsewiseResultsShed, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_latency_seconds_bucket{stage="integrate",le="0.5"}', values: '0+100x60 6000x29 6100+100x90'}
      - {series: 'pulsewise_latency_seconds_bucket{stage="integrate",le="1.0"}', values: '0+100x181'}
      - {series: 'pulsewise_latency_seconds_bucket{stage="integrate",le="+Inf"}', values: '0+100x181'}
    alert_rule_test:
      - {alertname: PulsewiseLatencyHigh, eval_time: 55m}
      - alertname: PulsewiseLatencyHigh
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: warning, stage: integrate}
            exp_annotations: {summary: "Moments come over half a second late"}
      - {alertname: PulsewiseLatencyHigh, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_stage_restarts_total{stage="quality"}', values: '0x60 1+1x29 30x90'}
    alert_rule_test:
      - {alertname: PulsewiseStageRestarting, eval_time: 55m}
      - alertname: PulsewiseStageRestarting
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: warning, stage: quality}
            exp_annotations: {summary: "A stage has been restarted"}
      - {alertname: PulsewiseStageRestarting, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_write_errors_total', values: '0x60 3+3x29 90x90'}
    alert_rule_test:
      - {alertname: PulsewiseWritesFailing, eval_time: 55m}
      - alertname: PulsewiseWritesFailing
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Sweep files cannot be written"}
      - {alertname: PulsewiseWritesFailing, eval_time: 120m}
  - interval: 1m
    input_series:
      - {series: 'pulsewise_noise_dbm{channel="h"}', values: '-80x60 -78x29 -80x90'}
    alert_rule_test:
      - {alertname: PulsewiseNoiseDrifting, eval_time: 55m}
      - alertname: PulsewiseNoiseDrifting
        eval_time: 88m
        exp_alerts:
          - exp_labels: {severity: warning, channel: h}
            exp_annotations: {summary: "Receiver noise is over 1 dB from its median of the day"}
      - {alertname: PulsewiseNoiseDrifting, eval_time: 120m}
