// Times Intel ISA-L's ec_encode_data on a Cauchy matrix, and prints the seconds taken.
// Usage: encode OUTPUTS INPUTS BYTES_PER_INPUT REPEATS
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { MAX_ROWS = 32 };

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
  if (argc != 5) {
    fprintf(stderr, "usage: %s OUTPUTS INPUTS BYTES_PER_INPUT REPEATS\n", argv[0]);
    return 2;
  }
  int outputs = atoi(argv[1]), inputs = atoi(argv[2]), length = atoi(argv[3]), repeats = atoi(argv[4]);
  if (outputs < 1 || outputs > MAX_ROWS || inputs < 1 || inputs > MAX_ROWS || length < 64 || length % 64) {
    fprintf(stderr, "OUTPUTS and INPUTS go from 1 to %d, and BYTES_PER_INPUT is a multiple of 64\n", MAX_ROWS);
    return 2;
  }

  static unsigned char matrix[MAX_ROWS * MAX_ROWS], tables[32 * MAX_ROWS * MAX_ROWS];
  for (int node = 0; node < outputs; node++)
    for (int row = 0; row < inputs; row++) matrix[node * inputs + row] = gf_inv(node ^ (outputs + row));
  ec_init_tables(inputs, outputs, matrix, tables);

  // One block, with the runs end to end, as our kernel has them.
  size_t size = (size_t)(inputs + outputs) * length;
  unsigned char *memory = aligned_alloc(64, size), *runs[2 * MAX_ROWS];
  if (!memory) {
    perror("aligned_alloc");
    return 1;
  }
  for (size_t i = 0; i < size; i++) memory[i] = rand();
  for (int i = 0; i < inputs + outputs; i++) runs[i] = memory + (size_t)i * length;

  for (int i = 0; i < repeats / 4; i++) ec_encode_data(length, inputs, outputs, tables, runs, runs + inputs);
  double start = now();
  for (int i = 0; i < repeats; i++) ec_encode_data(length, inputs, outputs, tables, runs, runs + inputs);
  printf("%.9f\n", now() - start);
  return 0;
}
