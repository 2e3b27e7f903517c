// CuPy's complex numbers want only these of Thrust, whose own header needs a CUDA compiler.
#define THRUST_NS_QUALIFIER ::thrust
#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
