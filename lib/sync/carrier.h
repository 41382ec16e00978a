// Feedforward carrier recovery for separated streams, by the M-th power method.
#pragma once

#include <vector>

#include "model/matrix.h"
#include "model/rows.h"

namespace blindmimo {

// stream = gain * symbols * exp(j cfo (t - count / 2)), for one transmitter.
struct Carrier {
    int stream;
    Complex gain;
    double cfo = 0;
    bool has_clear_line = false;  // with a CFO: the line is stronger than noise makes them
};

// The stream's power need not be known. The CFO is 0 unless it is searched.
Carrier find_carrier(const Samples& streams, int stream, const Model& model, int transmitter,
                     bool search_cfo);

// Gives each transmitter the stream that suits its constellation.
std::vector<Carrier> find_carriers(const Samples& streams, const Model& model, bool search_cfo);

// The channel, from the matrix that takes the streams to the samples.
Mat with_carriers(const Mat& mixing, const std::vector<Carrier>& carriers, const Model& model);

}  // namespace blindmimo
