# Snakemake reads this file by itself. A copy of the checkout gives every file a new date; Snakemake
# then compares contents, but by default only up to 1 MB.
max-checksum-file-size: 2GB
