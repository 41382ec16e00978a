// Statistics of complex streams that do not mind how the streams turn.
#pragma once

#include <Eigen/Core>
#include <complex>

namespace blindmimo {

// One stream to each column.
using Streams = Eigen::MatrixXcd;

// The unitary U for which the columns of white * U have the least kurtosis.
Eigen::MatrixXcd separate(Streams white);

// The power at each of several times as many frequencies as there are values, over its mean.
Eigen::ArrayXd spectrum(const Eigen::VectorXcd& values);

// The frequency of the peak at `bin`, in radians a value, from -pi to pi.
double peak_frequency(const Eigen::ArrayXd& spectrum, int bin);

// exp(j rate (t - count / 2)).
Eigen::VectorXcd tone(int count, double rate);

}  // namespace blindmimo
