# The alerts that look a week back, in steps of an hour.
rule_files: [ansmon.rules.yml]
evaluation_interval: 1h

tests:
  - name: The SNR of every pair falls
    interval: 1h
    input_series:
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.B", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.C", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.D", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.B_XX.C", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.B_XX.D", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.C_XX.D", stack="rolling-7d"}'}
    alert_rule_test:
      - {eval_time: 7d, alertname: AnsmonSnrDrop, exp_alerts: []}
      - eval_time: 7d7h
        alertname: AnsmonSnrDrop
        exp_alerts:
          - exp_labels: {job: ansmon, instance: a, severity: warning}
            exp_annotations:
              summary: "The network's SNR has fallen to 40% in a week"
              description: "Look at completeness and rejected windows on the status page."
    promql_expr_test:
      - eval_time: 7d7h
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="AnsmonSnrDrop"}', value: 1}]

  - name: The SNR of one station's pairs falls
    interval: 1h
    input_series:
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.B", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.C", stack="rolling-7d"}'}
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.D", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.B_XX.C", stack="rolling-7d"}'}
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.B_XX.D", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.C_XX.D", stack="rolling-7d"}'}
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.A_XX.E", stack="rolling-7d"}'}
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.B_XX.E", stack="rolling-7d"}'}
      - {values: 20x168 8x9, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.C_XX.E", stack="rolling-7d"}'}
      - {values: 20x178, series: 'ansmon_pair_snr{job="ansmon", instance="a", pair="XX.D_XX.E", stack="rolling-7d"}'}
    alert_rule_test:
      - {eval_time: 7d, alertname: AnsmonStationSnrDrop, exp_alerts: []}
      - eval_time: 7d7h
        alertname: AnsmonStationSnrDrop
        exp_alerts:
          - exp_labels: {job: ansmon, instance: a, severity: warning, station: XX.C}
            exp_annotations:
              summary: "The SNR of XX.C has fallen to 40% in a week"
              description: "Look at its rejected windows and its pairs on the status page."
    promql_expr_test:
      - eval_time: 7d7h
        expr: count by (alertname) (ALERTS{alertstate="firing"})
        exp_samples: [{labels: '{alertname="AnsmonStationSnrDrop"}', value: 1}]
