# Example alert rules for a Prometheus job named iwf. docs/monitoring.md explains the metrics.
groups:
  - name: iwf
    interval: 5s
    rules:
      - alert: IwfEmergencyUndelivered
        expr: iwf_oldest_undelivered_seconds > 10
        labels: { severity: critical }
        annotations:
          summary: An emergency has not reached the MCPTT side. Call the dispatcher.

      - alert: IwfRequestRefused
        expr: iwf_open_by_outcome{outcome="refused"} > 0
        labels: { severity: critical }
        annotations:
          summary: The MCPTT side refused an emergency or its cancel. See the console.

      - alert: IwfCancelUnconfirmed
        expr: iwf_open_by_outcome{outcome="unconfirmed"} > 0
        labels: { severity: warning }
        annotations:
          summary: An emergency stands unconfirmed. Cancel again, or ask the dispatcher.

      - alert: IwfDown
        expr: up{job="iwf"} == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The gateway does not answer.

      - alert: IwfRadioDown
        expr: iwf_radio_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The radio system {{ $labels.radio }} is down, so its alarms are not heard.

      - alert: IwfPeerDown
        expr: iwf_peer_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: The peer {{ $labels.peer }} does not answer.

      - alert: IwfStoreDegraded
        expr: iwf_degraded == 1
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: The store is degraded. Do not restart before reading iwf status.

      - alert: IwfSlowAcceptance
        expr: histogram_quantile(0.95, rate(iwf_alarm_accepted_seconds_bucket[15m])) > 1
        labels: { severity: warning }
        annotations:
          summary: The MCPTT side takes more than a second to accept emergencies.

      - alert: IwfOverloaded
        expr: increase(iwf_sip_events_total{kind="overloads"}[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: The gateway refused SIP requests because a table was full.

      - alert: IwfSpeechDropped
        expr: rate(iwf_media_dropped_frames_total[5m]) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: More than 100 ms of speech is lost each second.
