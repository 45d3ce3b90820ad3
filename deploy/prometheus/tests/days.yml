# The alerts that take days to arise. Hourly steps keep their tests quick.
rule_files: [../alerts.yml]
evaluation_interval: 1h

tests:
  - name: one cart falls silent, and after four days the other
    interval: 1h
    input_series:
      - {series: fqrs_redis_up, values: 1x104}
      - {series: 'fqrs_cart_last_seen_timestamp_seconds{cart="a"}', values: 0x104}
      - {series: 'fqrs_cart_last_seen_timestamp_seconds{cart="b"}', values: 0+3600x96 345600x8}
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 96h
        exp_samples: []
      - expr: *firing
        eval_time: 103h
        exp_samples:
          - {labels: '{alertname="FqrsCartSilent", cart="a"}', value: 1}
          - {labels: '{alertname="FqrsNoEcgs"}', value: 1}

  - name: after two steady days V2 and micro-fragmentation move; I does not, and aVL has too few ECGs to tell
    interval: 1h
    input_series:
      - {series: fqrs_redis_up, values: 1x72}
      - {series: 'fqrs_lead_score_count{lead="I"}', values: 0+20x72}
      - {series: 'fqrs_lead_score_bucket{lead="I", le="0.5"}', values: 0+18x72}
      - {series: 'fqrs_lead_score_count{lead="V2"}', values: 0+20x72}
      - {series: 'fqrs_lead_score_bucket{lead="V2", le="0.5"}', values: 0+18x47 864+10x24}
      - {series: 'fqrs_lead_score_count{lead="aVL"}', values: 0+2x72}
      - {series: 'fqrs_lead_score_bucket{lead="aVL", le="0.5"}', values: 0+2x47 96x24}
      - {series: fqrs_micro_fragmentation_percent_count, values: 0+20x72}
      - {series: 'fqrs_micro_fragmentation_percent_bucket{le="3.5"}', values: 0+10x47 480+18x24}
    promql_expr_test:
      - {expr: *firing, eval_time: 48h, exp_samples: []}
      - expr: *firing
        eval_time: 72h
        exp_samples:
          - {labels: '{alertname="FqrsLeadScoreDrift", lead="V2"}', value: 1}
          - {labels: '{alertname="FqrsMicroFragmentationDrift"}', value: 1}

  - name: abnormal results go from 5% to 40%; micro-fragmentation moves as far, in too few ECGs to tell
    interval: 1h
    input_series:
      - {series: fqrs_redis_up, values: 1x72}
      - {series: 'fqrs_interpretations_total{marker="fragmentation", category="none"}', values: 0+19x47 912+12x24}
      - {series: 'fqrs_interpretations_total{marker="fragmentation", category="abnormal"}', values: 0+1x47 48+8x24}
      - {series: 'fqrs_interpretations_total{marker="fragmentation", category="undetermined"}', values: 0x72}
      - {series: 'fqrs_interpretations_total{marker="micro_fragmentation", category="normal"}', values: 0+5x47 240+3x24}
      - {series: 'fqrs_interpretations_total{marker="micro_fragmentation", category="high"}', values: 0x47 0+2x24}
    promql_expr_test:
      - {expr: *firing, eval_time: 48h, exp_samples: []}
      - expr: *firing
        eval_time: 72h
        exp_samples:
          - {labels: '{alertname="FqrsInterpretationDrift", marker="fragmentation", category="abnormal"}', value: 1}
