# The ways in and out.
rule_files: [../alerts.yml]
evaluation_interval: 1m

tests:
  - name: the share hangs for one of two gateways
    interval: 1m
    input_series:
      - &gateway {series: 'fqrs_redis_up{instance="a"}', values: 1x90}
      - {series: 'fqrs_watch_last_scan_timestamp_seconds{instance="a"}', values: 0+60x20}
      - {series: 'fqrs_watch_last_scan_timestamp_seconds{instance="b"}', values: 0+60x5 300x14}
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - {expr: *firing, eval_time: 12m, exp_samples: [{labels: '{alertname="FqrsFolderUnreachable", instance="b"}', value: 1}]}

  - name: one listing fails, and a file can never be read
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_watch_failures_total{step="list"}', values: 0 1x30}
      - {series: 'fqrs_watch_failures_total{step="read"}', values: 0+2x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - {expr: *firing, eval_time: 17m, exp_samples: [{labels: '{alertname="FqrsFolderFailing", step="read"}', value: 1}]}

  - name: one unknown DICOM sender, one PDF that fails, and one ECG of nobody
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_dicom_refusals_total{reason="calling_title"}', values: 0x4 1x80}
      - {series: 'fqrs_pdf_attachments_total{outcome="failed"}', values: 0x4 1x80}
      - {series: 'fqrs_results_withheld_total{destination="fhir", reason="unidentified"}', values: 0x4 1x80}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="FqrsDicomRefused", reason="calling_title"}', value: 1}
          - {labels: '{alertname="FqrsPdfMissing"}', value: 1}
          - {labels: '{alertname="FqrsResultsWithheld", destination="fhir"}', value: 1}
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: a new gateway sets a deadly input aside before its first scrape
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_process_start_time_seconds{instance="a"}', values: 0x80}
      - {series: 'fqrs_rejections_total{instance="a", code="kills_gateway"}', values: 0x80}
      - {series: 'fqrs_process_start_time_seconds{instance="b"}', values: _x5 290x75}
      - {series: 'fqrs_rejections_total{instance="b", code="kills_gateway"}', values: _x5 1x75}
    promql_expr_test:
      - {expr: *firing, eval_time: 4m, exp_samples: []}
      - {expr: *firing, eval_time: 5m, exp_samples: [&killed {labels: '{alertname="FqrsGatewayKilledByInput"}', value: 1}]}
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: an old gateway sets one aside
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_process_start_time_seconds{instance="a"}', values: 0x80}
      - {series: 'fqrs_rejections_total{instance="a", code="kills_gateway"}', values: 0x69 1x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 70m, exp_samples: [*killed]}
