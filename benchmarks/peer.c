/* The null in tuned C, in float64: OpenMP, vectorised random numbers and logarithms, no sort,
 * and a stack for PAVA. Every loop but the stack's and the running sums is vectorised. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Steele, Lea and Flood's SplitMix64 at a counter, as a uniform in (0, 1). */
static inline double uniform(uint64_t counter) {
    uint64_t z = counter * 0x9e3779b97f4a7c15u;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9u;
    z = (z ^ z >> 27) * 0x94d049bb133111ebu;
    z = (z ^ z >> 31) >> 12 | 0x3ff0000000000001u;
    double value;
    memcpy(&value, &z, sizeof value);
    return value - 1;
}

void null(int n, int64_t count, uint64_t seed, double *kt, double *ks) {
#pragma omp parallel
    {
        double *memory = malloc(7 * (n + 1) * sizeof(double));
        double *restrict draw = memory, *restrict rest = draw + n + 1;
        double *restrict rise = rest + n + 1, *restrict odds = rise + n + 1;
        double *restrict sums = odds + n + 1, *restrict counts = sums + n + 1;
        double *restrict odds_per_width = counts + n + 1;
        for (int j = 0; j < n; j++) odds_per_width[j] = n / ((double)(n - j) * (n - j));

#pragma omp for schedule(static)
        for (int64_t i = 0; i < count; i++) {
            uint64_t first = (seed << 48) + i * (n + 1);
#pragma omp simd
            for (int j = 0; j <= n; j++) draw[j] = -log(uniform(first + j));
            double total = 0;
            for (int j = n; j >= 0; j--) rest[j] = total += draw[j];
#pragma omp simd
            for (int j = 0; j < n; j++)
                rise[j] = draw[j] / (odds_per_width[j] * rest[j] * rest[j + 1]);

            int top = -1;
            for (int j = 0; j < n; j++) {
                double sum = rise[j], size = 1;
                for (; top >= 0 && sums[top] * size <= sum * counts[top]; top--)
                    sum += sums[top], size += counts[top];
                sums[++top] = sum, counts[top] = size;
            }

            double gap = 0, so_far = 0, largest_gap = 0;
            for (int block = 0, j = 0; block <= top; block++) {
                double inverse_slope = counts[block] / sums[block];
                for (int end = j + (int)counts[block]; j < end; j++) {
                    double width = rise[j] * inverse_slope;
                    largest_gap = fmax(largest_gap, gap += 1 - width);
                    odds[j] = so_far += width * odds_per_width[j];
                }
            }
            double largest_error = n * so_far / (1 + so_far) - (n - 1);
#pragma omp simd reduction(max : largest_error)
            for (int j = 0; j < n - 1; j++) {
                double error = n * odds[j] / (1 + odds[j]) - j;
                largest_error = fmax(largest_error, fmax(error, 1 - error));
            }
            kt[i] = largest_gap / n, ks[i] = largest_error / n;
        }
        free(memory);
    }
}
