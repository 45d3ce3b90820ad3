# promtool test rules deploy/prometheus/tests/*.yml
# Each test lists the alerts that fire at a time, so it also shows that the others stay quiet.
rule_files: [../alerts.yml]
evaluation_interval: 1m

tests:
  - name: a healthy service with a long backfill, on a Redis without a memory limit
    interval: 1m
    input_series:
      - &gateway {series: 'fqrs_redis_up{instance="a"}', values: 1x120}
      - {series: 'fqrs_ready{instance="a", check="mqtt"}', values: 1x120}
      - {series: 'fqrs_ready{instance="a", check="mqtt_session"}', values: 1x120}
      - {series: 'fqrs_ready{instance="a", check="mqtt_writes"}', values: 1x120}
      - {series: 'fqrs_ready{instance="a", check="redis_writes"}', values: 1x120}
      - {series: 'fqrs_ready{instance="a", check="disk"}', values: 1x120}
      - {series: 'fqrs_broker_faults_total{instance="a"}', values: 3x120}
      - {series: 'fqrs_deliveries_total{destination="archive", outcome="delivered"}', values: 0+10x120}
      - {series: 'fqrs_deliveries_total{destination="archive", outcome="retry"}', values: 4x120}
      - {series: fqrs_watch_last_scan_timestamp_seconds, values: 0+60x120}
      - {series: 'fqrs_dicom_refusals_total{reason="not_an_ecg"}', values: 0+1x120}
      - {series: 'fqrs_pdf_attachments_total{outcome="drawn"}', values: 0+10x120}
      - {series: 'fqrs_results_withheld_total{reason="test"}', values: 0+1x120}
      - {series: fqrs_workers, values: 2x120}
      - {series: 'fqrs_queue_oldest_age_seconds{queue="backfill"}', values: 900x120}
      - {series: 'fqrs_queue_depth{queue="backfill"}', values: 1000x120}
      - {series: fqrs_queue_limit, values: 1000x120}
      - {series: fqrs_redis_memory_used_bytes, values: 1000x120}
      - {series: fqrs_redis_memory_limit_bytes, values: 0x120}
      - {series: 'fqrs_dead_letters{kind="input"}', values: 5x30 4x90}
      - {series: 'fqrs_dead_letters{kind="poison"}', values: 0x120}
      - {series: fqrs_dead_letters_evicted_total, values: 7x120}
      - {series: 'fqrs_ecgs_received_total{outcome="accepted"}', values: 0+10x120}
      - {series: 'fqrs_results_total{queue="backfill", status="rejected"}', values: 0+100x120}
      - {series: 'fqrs_results_total{queue="live", status="rejected"}', values: 0+1x120}
      - {series: 'fqrs_results_total{queue="live", status="scored"}', values: 0+9x120}
      - {series: 'fqrs_cart_last_seen_timestamp_seconds{cart="a"}', values: 0+60x120}
    promql_expr_test:
      - {expr: "count_over_time(ALERTS[2h])", eval_time: 2h, exp_samples: []}

  - name: one gateway goes, and then the other
    interval: 1m
    input_series:
      - {series: 'fqrs_redis_up{instance="a"}', values: 1x4 stale}
      - {series: 'fqrs_redis_up{instance="b"}', values: 1x14 stale}
    promql_expr_test:
      - expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples: []
      - {expr: *firing, eval_time: 17m, exp_samples: [{labels: '{alertname="FqrsNoGateway"}', value: 1}]}

  - name: a restart of the servers passes, and an outage does not
    interval: 1m
    input_series:
      - {series: 'fqrs_redis_up{instance="a"}', values: 1 0 1 1 0x10}
      - {series: 'fqrs_ready{instance="a", check="mqtt"}', values: 1 0 1 1 0x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 1m, exp_samples: []}
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="FqrsRedisUnreachable", instance="a"}', value: 1}
          - {labels: '{alertname="FqrsBrokerUnreachable", instance="a", check="mqtt"}', value: 1}
    alert_rule_test:
      - alertname: FqrsRedisUnreachable
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: Gateway a cannot use Redis.
              runbook: docs/runbook.md#fqrsredisunreachable

  - name: the workers stop and the queue fills, which two gateways report and nobody counts twice
    interval: 1m
    input_series:
      - *gateway
      - {series: fqrs_workers, values: 2 0x60}
      - {series: 'fqrs_queue_oldest_age_seconds{queue="live"}', values: 0+60x60}
      - {series: 'fqrs_queue_depth{instance="a", queue="live"}', values: 0+100x10 1000x50}
      - {series: 'fqrs_queue_depth{instance="b", queue="live"}', values: 0+100x10 1000x50}
      - {series: fqrs_queue_limit, values: 1000x60}
      - {series: 'fqrs_ecgs_received_total{outcome="retry"}', values: 0x10 60+60x50}
    promql_expr_test:
      - {expr: *firing, eval_time: 2m, exp_samples: []}
      - expr: *firing
        eval_time: 9m
        exp_samples:
          - &no-workers {labels: '{alertname="FqrsNoWorkers"}', value: 1}
          - &lagging {labels: '{alertname="FqrsQueueLagging"}', value: 1}
      - expr: *firing
        eval_time: 21m
        exp_samples:
          - *no-workers
          - *lagging
          - {labels: '{alertname="FqrsQueueNearlyFull"}', value: 1}
          - {labels: '{alertname="FqrsSendersHeldBack"}', value: 1}

  - name: one destination stalls, and another is slow
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_destination_oldest_age_seconds{destination="mllp"}', values: 0+60x60}
      - {series: 'fqrs_destination_oldest_age_seconds{destination="mqtt"}', values: 3x60}
      - {series: 'fqrs_end_to_end_seconds_bucket{destination="mqtt", le="2.5"}', values: 0+95x60}
      - {series: 'fqrs_end_to_end_seconds_bucket{destination="mqtt", le="10.0"}', values: 0+100x60}
      - {series: 'fqrs_end_to_end_seconds_bucket{destination="mqtt", le="+Inf"}', values: 0+100x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: []}
      - expr: *firing
        eval_time: 32m
        exp_samples:
          - {labels: '{alertname="FqrsDestinationStalled", destination="mllp"}', value: 1}
          - {labels: '{alertname="FqrsSlow", destination="mqtt"}', value: 1}

  - name: Redis fills and evicts rejected inputs
    interval: 1m
    input_series:
      - *gateway
      - {series: fqrs_redis_memory_used_bytes, values: 800x19 900x40}
      - {series: fqrs_redis_memory_limit_bytes, values: 1000x60}
      - {series: fqrs_dead_letters_evicted_total, values: 0x24 3x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 24m, exp_samples: []}
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="FqrsRedisMemoryHigh"}', value: 1}
          - {labels: '{alertname="FqrsDeadLettersEvicted"}', value: 1}

  - name: an ECG kills a worker until it is set aside, and an upgrade restarts another once
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_process_start_time_seconds{instance="a"}', values: 0 60 120 180x20}
      - {series: 'fqrs_process_start_time_seconds{instance="b"}', values: 0 60x22}
      - {series: 'fqrs_dead_letters{kind="poison"}', values: 0 0 0 1x10 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="FqrsRestarting", instance="a"}', value: 1}
          - {labels: '{alertname="FqrsDeadLetters", kind="poison"}', value: 1}
      - {expr: *firing, eval_time: 20m, exp_samples: []}

  - name: the very first rejected input is noticed, for an hour
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_dead_letters{kind="input"}', values: 0x4 1x100}
    promql_expr_test:
      - {expr: *firing, eval_time: 5m, exp_samples: [{labels: '{alertname="FqrsInputsRejected"}', value: 1}]}
      - {expr: *firing, eval_time: 70m, exp_samples: []}

  - name: two unscorable ECGs on a quiet night are no pattern, and a third of a busy hour's are
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_results_total{queue="live", status="rejected"}', values: 0 1 2x57 2+1x60}
      - {series: 'fqrs_results_total{queue="live", status="scored"}', values: 0x59 0+2x60}
    promql_expr_test:
      - {expr: *firing, eval_time: 59m, exp_samples: []}
      - {expr: *firing, eval_time: 90m, exp_samples: [{labels: '{alertname="FqrsManyUnscorable"}', value: 1}]}
