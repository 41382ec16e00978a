sweep --modulation qpsk --tx 2 --rx 2 --snr 8,12 --block-len 100 --blocks 100 --receivers parallelepiped,ilsp,alamouti,zf-textbook,ml:noise-error=0.1 --jobs 1
