#pragma once
#include <cstdio>
#include <cstdlib>
inline double Tune(const char* name, double value) {
  const char* s = getenv(name);
  return s ? atof(s) : value;
}
