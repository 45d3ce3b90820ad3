#!lua
-- Puts new versions in the place of results, and of jobs, unless any has changed since it was read.
-- Each amendment has three values in ARGV: its result, the scores that it withdraws, and evidence.
for _, each in ipairs(args.amendments) do
  if each.state ~= state_of(each.ecg_id) then return 'changed' end
end

for number, each in ipairs(args.amendments) do
  local frame, withdrawn, evidence = unpack(ARGV, 3 * number - 1, 3 * number + 1)
  local result, job = key('result', each.ecg_id), key('job', each.ecg_id)
  -- A worker that is scoring it will find its job gone, and store nothing.
  local queue, entry = unpack(redis.call('HMGET', job, 'queue', 'entry'))
  if queue then retire_entry(queue, entry) end
  redis.call('DEL', job)

  local transport, cart = unpack(redis.call('HMGET', result, 'transport', 'cart'))
  args.ecg_id, args.indexes = each.ecg_id, each.indexes
  redis.call('ZREM', key('index', each.leaves), each.ecg_id)
  if #evidence > 0 then keep_evidence(each.ecg_id, evidence, args.policy) end
  store_result(frame, {announce = not each.only, transport = transport or args.transport,
    cart = cart or args.cart, received_at = now}, args.policy)
  if each.only then
    -- As announced, so that the same ECG is a duplicate when it comes again.
    redis.call('HSET', result, 'announced', 1)
    redis.call('XADD', RESULTS, '*', 'ecg_id', each.ecg_id, 'result', frame, 'received_at', now, 'only', each.only)
  end
  if #withdrawn > 0 then redis.call('HSET', result, 'withdrawn', withdrawn) end
  if args.actor then audit(args.action, each.ecg_id) end
end
return 'amended'
