global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts expect this job name. With shards, scrape the merger under it, and not the shards:
  # a shard's p-values ignore the other shards' models, and the merger passes on the rest of its metrics.
  - job_name: realitycheck
    static_configs:
      - targets: ["realitycheck:19570"] # the compose service; use 127.0.0.1:19570 for a local daemon
