OPENQASM 3.0;
include "stdgates.inc";
// A Fourier transform by measurement and feed-forward, on a wave whose frequency is 10011.
// Each qubit waits while those before it are read.
qubit[5] wave;
bit[5] frequency;

h wave[0];
p(19 * pi / 1) wave[0];
h wave[1];
p(19 * pi / 2) wave[1];
h wave[2];
p(19 * pi / 4) wave[2];
h wave[3];
p(19 * pi / 8) wave[3];
h wave[4];
p(19 * pi / 16) wave[4];
barrier wave;

h wave[0];
frequency[0] = measure wave[0];

if (frequency[0]) { p(-pi / 2) wave[1]; }
h wave[1];
frequency[1] = measure wave[1];

if (frequency[0]) { p(-pi / 4) wave[2]; }
if (frequency[1]) { p(-pi / 2) wave[2]; }
h wave[2];
frequency[2] = measure wave[2];

if (frequency[0]) { p(-pi / 8) wave[3]; }
if (frequency[1]) { p(-pi / 4) wave[3]; }
if (frequency[2]) { p(-pi / 2) wave[3]; }
h wave[3];
frequency[3] = measure wave[3];

if (frequency[0]) { p(-pi / 16) wave[4]; }
if (frequency[1]) { p(-pi / 8) wave[4]; }
if (frequency[2]) { p(-pi / 4) wave[4]; }
if (frequency[3]) { p(-pi / 2) wave[4]; }
h wave[4];
frequency[4] = measure wave[4];
