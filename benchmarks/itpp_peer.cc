// IT++'s known-channel detectors on one real block, for peers.py.
#include <itpp/comm/modulator_nd.h>

// `y` is rows x count and `h` rows x sources, both row-major, for levels of unit mean power.
// `out` is count x sources x bits of ln(P1 / P0); the sphere decoder only sets their signs.
extern "C" void detect(const double* y, const double* h, int rows, int sources, int count,
                       int levels, double noise_var, bool sphere, double* out) {
    itpp::ND_UPAM modem(sources, levels);
    // IT++ counts its levels downwards.
    const itpp::mat channel = -itpp::mat(h, rows, sources, true), samples(y, rows, count, true);
    const itpp::QLLRvec prior = itpp::zeros_i(itpp::sum(modem.get_k()));
    const itpp::LLR_calc_unit unit = modem.get_llrcalc();
    itpp::QLLRvec bits;
    if (!sphere) modem.init_soft_demodulator(channel, noise_var);
    for (int t = 0; t < count; ++t) {
        if (sphere) {
            modem.sphere_decoding(samples.get_col(t), channel, std::sqrt(rows * noise_var), 1e4, 2,
                                  bits);
        } else {
            modem.demodulate_soft_bits(samples.get_col(t), prior, bits,
                                       itpp::Modulator_ND::FULL_ENUM_MAXLOG);
        }
        for (int b = 0; b < bits.size(); ++b) *out++ = -unit.to_double(bits(b));
    }
}
