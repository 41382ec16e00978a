sweep --modulation 8psk --tx 2 --rx 3 --snr 12,16 --block-len 100 --blocks 100 --receivers blind,ml,ml:pilots-em=4 --jobs 1
