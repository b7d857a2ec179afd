groups:
  - name: bci-server
    rules:
      - alert: ServerDown
        expr: up{job="bci-server"} == 0
        for: 15s
      - alert: HeadsetNotStreaming
        expr: bci_headset_state{state="streaming"} == 0
        for: 15s
      - alert: WorkerRestarted
        expr: increase(bci_worker_restarts_total[5m]) > 0
      - alert: FallingBehind
        expr: increase(bci_skipped_windows_total[1m]) > 0
