#include "equalize/fir.h"

#include "equalize/vectors.h"

namespace blindmimo::equalize {
namespace {

// Calls action(first row, rows) for groups of rows, which share the loads of the other operand.
template <class Action>
void in_groups(int rows, Action action) {
    int row = 0;
    for (; row + 4 <= rows; row += 4) action(row, std::integral_constant<int, 4>());
    for (; row + 2 <= rows; row += 2) action(row, std::integral_constant<int, 2>());
    if (row < rows) action(row, std::integral_constant<int, 1>());
}

}  // namespace

Signal convolve(const Taps& taps, const Signal& in, int shift, int count, int margin) {
    Signal out(taps.outputs, count, margin);
    const int pitch = taps.inputs * taps.length;
    in_groups(taps.outputs, [&](int row, auto group) {
        for (int t = 0; t < count; t += kFloats) {
            Complexes sums[group()]{};
            const Sample* tap = &taps(row, 0);
            for (int i = 0; i < taps.inputs; ++i) {
                for (int l = 0; l < taps.length; ++l, ++tap) {
                    const Complexes x = get(in, i, t + shift - l);
                    for (int g = 0; g < group(); ++g)
                        sums[g] = plus_product(sums[g], x, repeated(tap[g * pitch]));
                }
            }
            for (int g = 0; g < group(); ++g) put(out, row + g, t, sums[g] * inside(t, 0, count));
        }
    });
    return out;
}

Taps correlate(const Signal& a, const Signal& b, int shift, int length) {
    Taps out(a.rows(), b.rows(), length);
    in_groups(a.rows(), [&](int row, auto group) {
        for (int i = 0; i < b.rows(); ++i) {
            for (int l = 0; l < length; ++l) {
                Complexes sums[group()]{};
                for (int t = 0; t < a.count(); t += kFloats) {
                    const Complexes x = conj(get(b, i, t + shift - l));
                    for (int g = 0; g < group(); ++g)
                        sums[g] = plus_product(sums[g], get(a, row + g, t), x);
                }
                for (int g = 0; g < group(); ++g) out(row + g, i, l) = total(sums[g]);
            }
        }
    });
    return out;
}

Taps delayed_gram(const Signal& x, int first, int count, int length) {
    const int rows = x.rows(), size = rows * length;
    const Taps top = correlate(x.part(first, count), x, first, length);
    // By the Gram matrix's rows: what one more delay brings into the sums, and takes out of them.
    std::vector<Sample> gained(size), lost(size);
    for (int i = 0; i < size - rows; ++i) {
        gained[i] = x.at(i % rows, first - 1 - i / rows);
        lost[i] = x.at(i % rows, first + count - 1 - i / rows);
    }
    Taps gram(size, size);
    for (int i = 0; i < size; ++i) {
        const int a = i - rows;
        for (int j = i, b = a; j < size; ++j, ++b) {
            gram(i, j) = a < 0 ? top(i, j % rows, j / rows)
                               : gram(a, b) + gained[a] * std::conj(gained[b]) -
                                     lost[a] * std::conj(lost[b]);
            gram(j, i) = std::conj(gram(i, j));
        }
    }
    return gram;
}

Taps cascade(const Taps& first, const Taps& second) {
    // The responses to each input lie end to end, with room for their tails, and are filtered as
    // one.
    Taps out(second.outputs, first.inputs, first.length + second.length - 1);
    Signal responses(first.outputs, out.inputs * out.length, second.length);
    for (int o = 0; o < first.outputs; ++o)
        for (int i = 0; i < first.inputs; ++i)
            for (int l = 0; l < first.length; ++l)
                responses.set(o, i * out.length + l, first(o, i, l));
    const Signal filtered = convolve(second, responses, 0, responses.count());
    for (int o = 0; o < out.outputs; ++o)
        for (int t = 0; t < filtered.count(); ++t) out(o, 0, t) = filtered.at(o, t);
    return out;
}

Taps adjoint(const Taps& taps) {
    Taps out(taps.inputs, taps.outputs, taps.length);
    for (int o = 0; o < taps.outputs; ++o)
        for (int i = 0; i < taps.inputs; ++i)
            for (int l = 0; l < taps.length; ++l)
                out(i, o, taps.length - 1 - l) = std::conj(taps(o, i, l));
    return out;
}

Sample dot(const Taps& a, const Taps& b) {
    const float* const x = reinterpret_cast<const float*>(a.values.data());
    const float* const y = reinterpret_cast<const float*>(b.values.data());
    const std::size_t whole = 2 * a.values.size() / kFloats * kFloats;
    Complexes sums{};  // I and Q alternate in the lanes of `x` and `y`
    for (std::size_t i = 0; i < whole; i += kFloats)
        sums = sums + Complexes{load(y + i), exchanged<1>(load(y + i))} * load(x + i);
    sums.im = (lane_index<std::int32_t>() & 1) != 0 ? -sums.im : sums.im;
    Sample sum = total(sums);
    for (std::size_t i = whole / 2; i < a.values.size(); ++i)
        sum += std::conj(a.values[i]) * b.values[i];
    return sum;
}

float energy(const Taps& taps) {
    return dot(taps, taps).real();
}

float energy(const Signal& signal) {
    Floats sums{};
    for (int row = 0; row < signal.rows(); ++row)
        for (int t = 0; t < signal.count(); t += kFloats) sums += norm(get(signal, row, t));
    return sum(sums);
}

Reals column_power(const Signal& signal) {
    Reals power(1, signal.count(), 2 * kCell);
    for (int t = 0; t < signal.count(); t += kFloats) {
        Floats sums{};
        for (int row = 0; row < signal.rows(); ++row) sums += norm(get(signal, row, t));
        store(power[0] + t, sums);
    }
    return power;
}

}  // namespace blindmimo::equalize
