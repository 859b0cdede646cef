site_name: streamhrv
strict: true
use_directory_urls: false
site_dir: build/site
hooks: [scripts/site_hooks.py]
watch: [README.md]

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2
extra_css: [site.css]
extra_javascript: [site.js]

plugins:
  - search:
      min_search_length: 2 # for LF, HF and RR

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - Run a test:
      - Your first test: first-test.md
      - Tilt and stand: tilt-test.md
      - Valsalva and the battery: valsalva.md
      - Exercise: exercise-test.md
      - Protocols: protocols.md
      - The dashboard: dashboard.md
      - Live commands: monitoring.md
      - MQTT and LSL outputs: outputs.md
  - Connect sensors:
      - Devices: devices.md
      - Channels: channels.md
      - Device profiles: device-profiles.md
      - Troubleshooting: troubleshooting.md
  - Work with recordings:
      - Review and edit: review.md
      - Analyse: analysis.md
      - Reports: reports.md
      - Studies: study.md
      - File formats: formats.md
      - Export: export.md
      - The .shrv recording: recordings.md
  - Python:
      - Guide: python.md
      - Tutorial notebook: tilt-test-notebook.md
      - From Kubios or NeuroKit2: kubios-and-neurokit.md
      - Reference: reference.md
  - Methods and accuracy:
      - Beats: beats.md
      - Pulse and pressure: pulse-and-pressure.md
      - Breathing: breathing.md
      - Indices: metrics.md
      - Baroreflex: baroreflex.md
      - Timing: timing.md
      - Agreement: agreement.md
      - Performance: performance.md
  - Develop:
      - Architecture: architecture.md
      - Extending: extending.md
