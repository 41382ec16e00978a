sweep --modulation qpsk --tx 2 --snr 8,14 --block-len 100 --blocks 100 --receivers blind,ml,zf:pilots=4 --jobs 1
