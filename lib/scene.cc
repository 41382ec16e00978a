#include "scene.h"

namespace blindmimo {

Samples with_quarter_turns(const Samples& samples, const Vec& row_gains, bool paired) {
    const int count = samples.count();
    Samples result(samples.rows(), paired ? 2 * count : count);
    const auto copy = [count](const float* from, float gain, float* to) {
        std::transform(from, from + count, to, [gain](float v) { return gain * v; });
    };
    for (int i = 0; i < samples.rows(); ++i) {
        const float gain = float(row_gains(i));
        copy(samples[i], gain, result[i]);
        if (paired) copy(samples[i ^ 1], i % 2 ? gain : -gain, result[i] + count);
    }
    return result;
}

}  // namespace blindmimo
