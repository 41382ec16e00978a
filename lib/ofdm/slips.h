// Repairs cycle slips across the subcarriers, where streams swap or rotate by a symmetry.
//
// EM cannot undo those, since each subcarrier fits as well either way. Only the taps tell.
#pragma once

#include "ofdm/fit.h"

namespace blindmimo::ofdm {

// For scores (places, candidates), each place's candidate, such that no swap of two adds to the
// sum.
Indices best_order(const Table<float>& scores);

// Column i of a channel is to become its column order[i], times phasors[i].
struct Labelling {
    Indices order;
    std::vector<Sample> phasors;
};

// The one that brings a channel nearest to a reference. `overlap` holds the inner products of the
// reference's columns with the channel's. With `any_phase`, the order heeds only their sizes.
Labelling match_columns(const Table<Sample>& overlap, const Model& model, bool any_phase);

// Matches each of the rising `tones` to the Wiener prediction from those below it, for taps that
// lie within `spread` around the fit's delays. Returns the predictions' squared error.
double chain(const Fit& fit, const Indices& tones, double spread, Table<Sample>& channel);

}  // namespace blindmimo::ofdm
