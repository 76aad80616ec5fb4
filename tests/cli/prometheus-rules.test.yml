rule_files: [../../config/prometheus-rules.yml]
evaluation_interval: 5s
tests:
  - name: an alert that waits
    interval: 5s
    input_series:
      - { series: iwf_oldest_undelivered_seconds, values: 0 4 9 14 0 }
    alert_rule_test:
      - { eval_time: 10s, alertname: IwfEmergencyUndelivered }
      - eval_time: 15s
        alertname: IwfEmergencyUndelivered
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: An emergency has not reached the MCPTT side. Call the dispatcher.
      - { eval_time: 20s, alertname: IwfEmergencyUndelivered }

  - name: a radio that stays down, and one that blinks
    interval: 5s
    input_series:
      - { series: 'iwf_radio_up{radio="north"}', values: 1 0x10 }
      - { series: 'iwf_radio_up{radio="south"}', values: 1 0 0 1x8 }
    alert_rule_test:
      - { eval_time: 15s, alertname: IwfRadioDown }
      - eval_time: 40s
        alertname: IwfRadioDown
        exp_alerts:
          - exp_labels: { severity: critical, radio: north }
            exp_annotations:
              summary: The radio system north is down, so its alarms are not heard.
