! Von Mises plasticity with linear hardening, without a tangent, for the tests.
! PROPS: Young's modulus, Poisson's ratio, yield stress, hardening, the longest strain increment, and what to do
! about a longer one: 1 for PNEWDT, 2 for XIT, 3 for an error message.
! STATEV: the equivalent plastic strain, then what the utility routines and the arguments said.
subroutine umat(stress, statev, ddsdde, sse, spd, scd, rpl, ddsddt, drplde, drpldt, stran, dstran, time, dtime, &
                temp, dtemp, predef, dpred, cmname, ndi, nshr, ntens, nstatv, props, nprops, coords, drot, pnewdt, &
                celent, dfgrd0, dfgrd1, noel, npt, layer, kspt, kstep, kinc)
  implicit real*8 (a-h, o-z)
  character*80 cmname
  character*8 words(1)
  dimension stress(ntens), statev(nstatv), ddsdde(ntens, ntens), stran(ntens), dstran(ntens), time(2), props(nprops)
  dimension drot(3, 3), dfgrd1(3, 3), values(3), axes(3, 3), turned(6), numbers(1), reals(1)

  if (maxval(abs(dstran)) > props(5)) then
    if (props(6) == 1) pnewdt = 0.5
    if (props(6) == 2) then
      call xit
      stop 9
    end if
    numbers(1) = nprops
    reals(1) = props(5)
    if (props(6) == 3) call stdb_abqerr(-3, 'one of %I constants is %R', numbers, reals, words)
  end if

  shear = props(1) / 2 / (1 + props(2))
  stress(1:3) = stress(1:3) + 2 * shear * (dstran(1:3) + props(2) / (1 - 2 * props(2)) * sum(dstran(1:3)))
  stress(4:6) = stress(4:6) + shear * dstran(4:6)
  call sinv(stress, pressure, q, ndi, nshr)
  dp = max(q - props(3) - props(4) * statev(1), 0d0) / (3 * shear + props(4))
  if (dp > 0) then
    stress(1:3) = stress(1:3) - pressure
    stress = stress * (1 - 3 * shear * dp / q)
    stress(1:3) = stress(1:3) + pressure
  end if
  statev(1) = statev(1) + dp

  if (cmname == 'TALKING') write (*, *) 'a remark'
  if (cmname == 'ASKING') then
    call sprinc(stress, statev(2), 1, ndi, nshr)
    call sprind(stran + dstran, values, axes, 2, ndi, nshr)
    call rotsig(stran + dstran, axes, turned, 2, ndi, nshr)
    statev(5:10) = turned
    statev(11:13) = values
    call dscal(3, 2d0, statev(11), 1)
    statev(14:21) = [time(1), time(2), dtime, temp, dtemp, dble(kstep), dble(kinc), dfgrd1(1, 3)]
  end if
end subroutine
