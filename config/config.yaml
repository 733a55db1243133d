# What you may want to change. paper.yaml, claims.yaml and study.yaml hold the rest, and any of
# their keys can be overridden here. docs/configuration.md explains each key.
seed: 1729
results: results

# Add your own file as `name: path`, and run `snakemake datasets --cores 8`.
datasets:
  co2: &co2
    title: Mauna Loa CO2
    path: data/mauna_loa_co2.csv
    credit: C. D. Keeling and T. P. Whorf, Scripps Institution of Oceanography; public domain
    horizon: 52
    folds: 10
    season: 52
  co2_time_varying:
    <<: *co2
    title: Mauna Loa CO2, time-varying
    time_varying: true
  sunspots:
    title: Yearly sunspot numbers
    package: statsmodels
    path: datasets/sunspots/sunspots.csv
    credit: NOAA National Geophysical Data Center; public domain
    horizon: 11
    folds: 8
    season: 11
  sst:
    title: Tropical sea-surface temperature
    package: iris_sample_data
    path: sample_data/ostia_monthly.nc
    credit: OSTIA, Met Office, British Crown copyright, Open Government Licence
    horizon: 12
    season: 12

# What a job asks of a cluster. Each retry gets this again on top.
resources:
  simulate: {mem_mb: 1000, runtime: 10}
  add_noise: {mem_mb: 1000, runtime: 10}
  fit: {mem_mb: 2000, runtime: 30}
  score: {mem_mb: 1500, runtime: 10}
  render: {mem_mb: 2000, runtime: 10}
