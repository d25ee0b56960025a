// SPDX-License-Identifier: GPL-2.0
/*
 * Runs cmpxchg16b as the kernel's slab allocator does, and prints the flags that it changed and
 * should not have. Prints "absent" if the CPU lacks the instruction, as the kernel then avoids it.
 */
#include <cpuid.h>
#include <stdio.h>

#define ZERO_FLAG	0x40UL
/* The addend. It has the bit of the VM86 flag, which a kernel does not survive. */
#define MARKER		0x20000UL

int main(void)
{
	static unsigned long pair[2] __attribute__((aligned(16)));
	unsigned long before, after, sum = 0, low = 0, high = 0;
	unsigned int eax, ebx, ecx = 0, edx;

	__get_cpuid(1, &eax, &ebx, &ecx, &edx);
	if (!(ecx & bit_CMPXCHG16B)) {
		puts("absent");
		return 0;
	}
	/*
	 * The first line steps over the red zone. Its popf stands for the return from an interrupt.
	 * The sum sets no arithmetic flag but the one of parity, like the test before it.
	 */
	asm volatile("lea -128(%%rsp), %%rsp; test %[marker], %[marker]; pushf; popf\n"
		     "pushf; pop %[before]; add %[marker], %[sum]; cmpxchg16b %[pair]\n"
		     "pushf; pop %[after]; lea 128(%%rsp), %%rsp"
		     : [before] "=&r" (before), [after] "=&r" (after), [sum] "+&r" (sum),
		       [pair] "+m" (pair), "+a" (low), "+d" (high)
		     : [marker] "r" (MARKER), "b" (1UL), "c" (1UL)
		     : "cc");
	printf("%#lx\n", (before ^ after) & ~ZERO_FLAG);
	return 0;
}
