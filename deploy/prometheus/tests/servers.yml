# Redis, the broker, the archive, disks and certificates.
rule_files: [../alerts.yml]
evaluation_interval: 1m

tests:
  - name: servers that answer but do not work, told apart from servers that are away
    interval: 1m
    input_series:
      - &gateway {series: 'fqrs_redis_up{instance="a"}', values: 1x60}
      - {series: 'fqrs_ready{instance="a", check="redis_writes"}', values: 1 0 1 1 0x10}
      - {series: 'fqrs_ready{instance="a", check="mqtt"}', values: 1x14}
      - {series: 'fqrs_ready{instance="a", check="mqtt_session"}', values: 1 0 1 1 0x10}
      - {series: 'fqrs_ready{instance="a", check="mqtt_writes"}', values: 1 0 1 1 0x10}
      - {series: 'fqrs_redis_up{instance="b"}', values: 1x3 0x10}
      - {series: 'fqrs_ready{instance="b", check="redis_writes"}', values: 1x3 0x10}
      - {series: 'fqrs_ready{instance="b", check="mqtt"}', values: 1x3 0x10}
      - {series: 'fqrs_ready{instance="b", check="mqtt_session"}', values: 1x3 0x10}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[4m])', eval_time: 4m, exp_samples: []}
      - expr: &firing sum without (alertstate, severity, check) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - {labels: '{alertname="FqrsRedisRefusesWrites", instance="a"}', value: 1}
          - {labels: '{alertname="FqrsNoMqttSession", instance="a"}', value: 1}
          - {labels: '{alertname="FqrsBrokerRefusesWrites", instance="a"}', value: 1}
          - {labels: '{alertname="FqrsRedisUnreachable", instance="b"}', value: 1}
          - {labels: '{alertname="FqrsBrokerUnreachable", instance="b"}', value: 1}

  - name: the broker drops messages once, between two scrapes
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_ready{instance="a", check="mqtt_writes"}', values: 1x30}
      - {series: 'fqrs_broker_faults_total{instance="a", fault="broker_dropped"}', values: 0x4 1x25}
    promql_expr_test:
      - {expr: *firing, eval_time: 6m, exp_samples: [{labels: '{alertname="FqrsBrokerRefusesWrites", instance="a"}', value: 1}]}
      - {expr: *firing, eval_time: 22m, exp_samples: []}

  - name: a restart of the database passes; an outage does not, though no result waits; then one does
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_deliveries_total{instance="a", destination="archive", outcome="retry"}', values: 0 5x9 17+12x20 257x20}
      - {series: 'fqrs_destination_oldest_age_seconds{destination="archive"}', values: 0x19 60+60x11 0x20}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[10m])', eval_time: 10m, exp_samples: []}
      - expr: *firing
        eval_time: 15m
        exp_samples: [&archive {labels: '{alertname="FqrsArchiveFailing", instance="a"}', value: 1}]
      - expr: *firing
        eval_time: 28m
        exp_samples: [*archive, {labels: '{alertname="FqrsDestinationStalled", destination="archive"}', value: 1}]
      - {expr: *firing, eval_time: 36m, exp_samples: []}

  - name: a disk fills, and so do a claim of ours and one of another namespace
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_disk_size_bytes{path="/data"}', values: 100x40}
      - {series: 'fqrs_disk_free_bytes{path="/data"}', values: 11x14 9x14 0x10}
      - {series: 'fqrs_ready{instance="a", check="disk"}', values: 1x29 0x10}
      - {series: 'kubelet_volume_stats_capacity_bytes{namespace="fqrs", persistentvolumeclaim="data-redis-0"}', values: 100x40}
      - {series: 'kubelet_volume_stats_available_bytes{namespace="fqrs", persistentvolumeclaim="data-redis-0"}', values: 50x19 5x20}
      - {series: 'kubelet_volume_stats_capacity_bytes{namespace="other"}', values: 100x40}
      - {series: 'kubelet_volume_stats_available_bytes{namespace="other"}', values: 1x40}
    promql_expr_test:
      - {expr: *firing, eval_time: 24m, exp_samples: []}
      - {expr: *firing, eval_time: 26m, exp_samples: [&low {labels: '{alertname="FqrsDiskLow", path="/data"}', value: 1}]}
      - expr: *firing
        eval_time: 32m
        exp_samples:
          - *low
          - {labels: '{alertname="FqrsDiskLow", namespace="fqrs", persistentvolumeclaim="data-redis-0"}', value: 1}
          - {labels: '{alertname="FqrsDiskFull", instance="a"}', value: 1}

  - name: a certificate has 21 days and 10 minutes left, and only one gateway has its successor
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_certificate_expiry_timestamp_seconds{instance="a", certificate="broker"}', values: 1815000x20}
      - {series: 'fqrs_certificate_expiry_timestamp_seconds{instance="b", certificate="broker"}', values: 31536000x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 9m, exp_samples: []}
      - {expr: *firing, eval_time: 11m, exp_samples: [{labels: '{alertname="FqrsCertificateExpiring", certificate="broker"}', value: 1}]}

  - name: the EHR's session ends, first briefly and then for good
    interval: 1m
    input_series:
      - *gateway
      - {series: 'fqrs_destination_unheard{instance="a", destination="mqtt"}', values: 2x10 0 1+1x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: []}
      - {expr: *firing, eval_time: 30m, exp_samples: [{labels: '{alertname="FqrsResultsUnheard", destination="mqtt"}', value: 1}]}
