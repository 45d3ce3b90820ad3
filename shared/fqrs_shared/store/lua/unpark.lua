#!lua flags=allow-oom
-- Puts some parked results back in their destination's line, but for `args.proven`, which has arrived.
-- Returns how many stay parked.
local left = 0
for _, kind in ipairs(PARKED_KINDS) do
  local parked = key('parked', kind, args.destination)
  for _, ecg_id in ipairs(redis.call('ZRANGE', parked, 0, BATCH - 1)) do
    local frame, scored_at = unpack(redis.call('HMGET', key('result', ecg_id), 'result', 'scored_at'))
    if frame and not (ecg_id == args.proven and frame == ARGV[2]) then
      redis.call('XADD', RESULTS, '*', 'ecg_id', ecg_id, 'result', frame, 'received_at', scored_at,
        'only', args.destination)
    end
    unpark(parked, ecg_id, args.policy)
  end
  left = left + redis.call('ZCARD', parked)
end
if left == 0 then redis.call('HDEL', key('destination', args.destination), 'parked_error') end
return left
